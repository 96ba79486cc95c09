import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { errorMessage } from '../../util/text.js';
import type { Attempt } from '../attempt.js';
import { serverFailure, LONGEST_REPLY_BYTES, localFailure } from '../result.js';

export const RELAY_ADDRESS = '127.0.0.1';

/**
 * For a driver that insists on connecting by itself: a loopback port that relays one connection to a socket that
 * the check opened. The check thus keeps control of the route, the error messages, the size limit and the close.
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
        attempt.abort(serverFailure('the reply is too long'));
    });
    if (socket.destroyed) driver.end();
  });
  const lacking = (error: unknown): void =>
    attempt.abort(localFailure(`cannot relay to the driver: ${errorMessage(error)}`));
  socket.on('error', (error) => attempt.abort(error));
  if (socket.errored) throw socket.errored;
  await once(server.on('error', lacking).listen(0, RELAY_ADDRESS), 'listening');
  const { port } = server.address() as AddressInfo;
  attempt.defer(() => server.close());
  if (attempt.ended) throw localFailure('the check was cancelled');
  return port;
}
