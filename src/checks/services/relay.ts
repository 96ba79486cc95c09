import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { errorMessage } from '../../util/text.js';
import type { Attempt } from '../attempt.js';
import { failure, LONGEST_REPLY_BYTES, trouble } from '../verdict.js';

export const RELAY_ADDRESS = '127.0.0.1';

/**
 * For a driver that insists on connecting by itself: a loopback port that leads, one time, into a connection that
 * the check made. So the check keeps its path, its reasons, its limit on replies and the power to hang up.
 */
export async function openRelay(attempt: Attempt, socket: Socket): Promise<number> {
  const server = createServer({ noDelay: true }, (driver) => {
    server.close();
    // A reset leaves no port waiting on the loopback. Node leaks a socket that is reset while it shuts down.
    attempt.defer(() => (driver.writable ? driver.resetAndDestroy() : driver.destroy()));
    driver
      .on('error', () => undefined)
      .pipe(socket)
      .pipe(driver);
    let receivedBytes = 0;
    socket.on('data', (chunk: Buffer) => {
      if ((receivedBytes += chunk.length) > LONGEST_REPLY_BYTES)
        attempt.abort(failure('the reply is too long'));
    });
    if (socket.destroyed) driver.end();
  });
  const lacking = (error: unknown): void =>
    attempt.abort(trouble(`cannot relay to the driver: ${errorMessage(error)}`));
  socket.on('error', (error) => attempt.abort(error));
  if (socket.errored) throw socket.errored;
  await once(server.on('error', lacking).listen(0, RELAY_ADDRESS), 'listening');
  const { port } = server.address() as AddressInfo;
  attempt.defer(() => server.close());
  if (attempt.ended) throw trouble('the check was cancelled');
  return port;
}
