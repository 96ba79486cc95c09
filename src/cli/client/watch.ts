import { setTimeout as sleep } from 'node:timers/promises';
import { RpcError } from '../../control/public/rpc.js';
import { LONGEST_TIMEOUT_MS } from '../../util/clock.js';
import { errorMessage, printable } from '../../util/text.js';
import { printJson, printLines } from './command.js';
import { NoDaemon } from './connect.js';
import { paint, wantsColour, type Line } from './terminal.js';

const ENTER_SCREEN = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE_SCREEN = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const [HOME, CLEAR_LINE, CLEAR_BELOW] = ['\x1b[H', '\x1b[K', '\x1b[J'];

/** Shows what `read` gives until a signal comes: as JSON without `describe`, and on a terminal in place. */
export async function watch<Value>(
  read: () => Promise<Value>,
  describe: ((value: Value) => Line[]) | undefined,
  intervalMs: number,
): Promise<number> {
  const { stdout } = process;
  const inPlace = describe !== undefined && stdout.isTTY && process.env.TERM !== 'dumb';
  const colour = wantsColour(stdout);
  const show = (value: Value): Promise<boolean> | boolean => {
    if (!describe) return printJson(value);
    if (inPlace) return redraw(describe(value), colour);
    return printLines([...describe(value).map((line) => paint(line, colour)), '']);
  };
  const showAbsence = (error: unknown): boolean => {
    if (!isTransient(error)) throw error;
    if (inPlace) return redraw([[[errorMessage(error), 'bad']], ['Trying again.']], colour);
    process.stderr.write(`ballast: ${printable(errorMessage(error))}\n`);
    return true;
  };

  // A mistake in the command line is reported on the ordinary screen, where it stays.
  const first = await read();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => process.exit(0));
  if (inPlace) stdout.write(ENTER_SCREEN);
  const leave = (): unknown => inPlace && stdout.write(LEAVE_SCREEN);
  process.once('exit', leave);
  try {
    for (let heard = await show(first); heard; heard = await read().then(show, showAbsence)) {
      await sleep(Math.min(intervalMs, LONGEST_TIMEOUT_MS));
    }
    return 0;
  } finally {
    process.off('exit', leave);
    leave();
  }
}

function isTransient(error: unknown): boolean {
  return error instanceof NoDaemon || (error instanceof RpcError && error.code !== 'PERMISSION_DENIED');
}

function redraw(lines: readonly Line[], colour: boolean): true {
  const [rows, columns] = [process.stdout.rows || 24, process.stdout.columns || 80];
  const more: Line = [[`${lines.length - rows + 1} more lines; try a filter or --problems`, 'note']];
  const shown = lines.length > rows ? [...lines.slice(0, rows - 1), more] : lines;
  const text = shown.map((line) => paint(line, colour, columns - 1) + CLEAR_LINE).join('\n');
  process.stdout.write(HOME + text + CLEAR_BELOW);
  return true;
}
