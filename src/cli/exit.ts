import { errorCode, errorMessage, printable } from '../util/text.js';

/** Runs a program to its end, and exits once all that it printed is out. */
export async function runProgram(name: string, main: () => Promise<number>): Promise<never> {
  for (const stream of [process.stdout, process.stderr]) {
    // `ballast status | head` is no error, and a daemon outlives its reader.
    stream.on('error', (error) => {
      if (errorCode(error) !== 'EPIPE') process.exitCode = 1;
    });
  }
  const status = await main().catch((error: unknown) => {
    process.stderr.write(`${name}: ${printable(errorMessage(error))}\n`);
    return 1;
  });
  const unsent = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  await Promise.all(unsent.map((stream) => new Promise((resolve) => stream.write('', resolve))));
  process.exit(status || process.exitCode);
}
