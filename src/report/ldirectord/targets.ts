import { UnixDatagramSender } from '../../linux/unix-datagram.js';
import { sleep, type Clock } from '../../util/clock.js';
import { errorCode, errorMessage } from '../../util/text.js';
import { logFile, type LogTarget } from '../log-output.js';

const SYSLOG_SOCKET = '/dev/log';
const LONGEST_DATAGRAM_BYTES = 8000;
/** The kernel queues as few as ten datagrams, so a burst of lines waits for the reader many times. */
const QUEUE_FULL = { waitMs: 5, tries: 20 };

/** A target that is opened by the first write that can, and that reports each new kind of failure once. */
function openOnFirstWrite(open: () => Promise<LogTarget>, onError: (cause: string) => void): LogTarget {
  let target: LogTarget | undefined;
  let lastCause: string | undefined;
  return {
    async write(bytes) {
      try {
        const written = await (target ??= await open()).write(bytes);
        lastCause = undefined;
        return written;
      } catch (error) {
        if (errorMessage(error) !== lastCause) onError((lastCause = errorMessage(error)));
        throw error;
      }
    },
    close: async () => target?.close(),
  };
}

export function fileTarget(path: string, onError: (cause: string) => void): LogTarget {
  return openOnFirstWrite(() => logFile(path), onError);
}

/** Sends each line as one message. Lines wait for a syslog that is not running, unless it `dropsWithoutReader`. */
export function syslogTarget(
  clock: Clock,
  onError: (cause: string) => void,
  { dropsWithoutReader = false } = {},
): LogTarget {
  return openOnFirstWrite(async () => {
    const socket = new UnixDatagramSender(SYSLOG_SOCKET);
    return {
      async write(bytes) {
        const end = bytes.indexOf('\n');
        for (let tries = 1; ; tries++) {
          try {
            socket.send(bytes.subarray(0, Math.min(end, LONGEST_DATAGRAM_BYTES)));
            return end + 1;
          } catch (error) {
            if (dropsWithoutReader && errorCode(error) !== 'EAGAIN') return end + 1;
            if (errorCode(error) !== 'EAGAIN' || tries === QUEUE_FULL.tries) throw error;
            await sleep(clock, QUEUE_FULL.waitMs);
          }
        }
      },
      close: async () => socket.close(),
    };
  }, onError);
}
