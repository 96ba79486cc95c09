import { getSystemErrorName } from 'node:util';
import { lastErrno } from '../linux/libc.js';
import { encodeSocketAddress, setSocketOption, SOL_SOCKET, sys } from '../linux/socket.js';
import { familyOf } from '../model/address.js';
import type { CheckSource } from '../model/check.js';
import { errorCode, errorMessage } from '../util/text.js';
import { localFailure } from './result.js';
import type { Steering } from './target.js';

// From <asm-generic/socket.h>.
const SO_REUSEADDR = 2;
const SO_BINDTODEVICE = 25;
const SO_MARK = 36;

/** Gives a check's sockets their source address, port, link and mark. */
export function sendFrom({ address, port = 0, link, mark }: CheckSource): Steering {
  return {
    steer(fd, target) {
      try {
        if (mark !== undefined) setSocketOption(fd, SOL_SOCKET, SO_MARK, mark);
        if (link !== undefined) setSocketOption(fd, SOL_SOCKET, SO_BINDTODEVICE, Buffer.from(link));
        if (port !== 0) setSocketOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
      } catch (error) {
        throw localFailure(`cannot set the check's mark or link: ${errorCode(error) ?? errorMessage(error)}`);
      }
      if (address !== undefined || port !== 0) {
        const from = address ?? (familyOf(target.address) === 4 ? '0.0.0.0' : '::');
        const bytes = encodeSocketAddress({ address: from, port });
        if (sys.bind(fd, bytes, bytes.length) < 0)
          throw localFailure(`cannot send the check from ${from}: ${getSystemErrorName(-lastErrno())}`);
      }
      return () => undefined;
    },
  };
}
