import { checked } from '../../linux/libc.js';
import * as socket from '../../linux/socket.js';
import { familyOf, formatEndpoint, type Endpoint } from '../../model/address.js';
import { errorCode } from '../../util/text.js';

// From <asm-generic/socket.h>, <linux/in.h> and <linux/in6.h>.
const SO_REUSEADDR = 2;
const IP_FREEBIND = 15;
const IPV6_V6ONLY = 26;

/**
 * Binds a socket to a service's address, also to one that this machine does not have yet: a standby must be
 * ready before the address floats to it. Node cannot ask for that itself.
 */
export function bindService(protocol: 'tcp' | 'udp', endpoint: Endpoint): { fd: number; isLocal: boolean } {
  const family = familyOf(endpoint.address);
  const type = protocol === 'tcp' ? socket.SOCK_STREAM : socket.SOCK_DGRAM;
  const fd = socket.openSocket(socket.addressFamily(family), type | socket.SOCK_NONBLOCK);
  const address = socket.encodeSocketAddress(endpoint);
  const bind = (): unknown =>
    checked(`cannot listen on ${formatEndpoint(endpoint)}`, socket.sys.bind(fd, address, address.length));
  try {
    if (protocol === 'tcp') socket.setSocketOption(fd, socket.SOL_SOCKET, SO_REUSEADDR, 1);
    if (family === 6) socket.setSocketOption(fd, socket.IPPROTO_IPV6, IPV6_V6ONLY, 1);
    try {
      bind();
      return { fd, isLocal: true };
    } catch (error) {
      if (errorCode(error) !== 'EADDRNOTAVAIL') throw error;
    }
    socket.setSocketOption(fd, socket.IPPROTO_IP, IP_FREEBIND, 1);
    bind();
    return { fd, isLocal: false };
  } catch (error) {
    socket.sys.close(fd);
    throw error;
  }
}
