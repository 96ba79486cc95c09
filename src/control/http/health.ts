import { printable } from '../../util/text.js';
import type { DaemonAccess } from '../daemon-access.js';
import { isCalled } from '../select.js';
import type { WebReply } from '../web.js';

export function plainText(status: number, line: string, more: readonly string[] = []): WebReply {
  const body = [line, ...more].map((each) => `${printable(each)}\n`).join('');
  return { status, contentType: 'text/plain; charset=utf-8', body };
}

/** Whether the daemon can do its work. Failed servers do not count, as a restart would not mend them. */
export function health(daemon: DaemonAccess): WebReply {
  if (daemon.director.phase === 'stopping') return plainText(503, 'stopping');
  const lines = daemon.problems().flatMap(({ fails, message }) => (fails === 'liveness' ? [message] : []));
  return lines.length === 0 ? plainText(200, 'ok') : plainText(503, 'not healthy', lines);
}

/** Whether traffic may be sent here: every service, or the one named, has somewhere to send it. */
export function readiness(daemon: DaemonAccess, name: string | null): WebReply {
  const { phase } = daemon.director;
  const all = daemon.director.readiness();
  if (phase === 'stopping' || (phase === 'starting' && all.length === 0)) return plainText(503, phase);
  const services = all.filter((service) => name === null || isCalled(service, name));
  if (name !== null && services.length === 0) return plainText(404, 'there is no such service');
  const lines = [
    ...daemon.problems().flatMap(({ fails, message }) => (fails ? [message] : [])),
    ...services.filter(({ ready }) => !ready).map((each) => `${each.service.name}: ${each.reason}`),
  ];
  return lines.length === 0 ? plainText(200, 'ready') : plainText(503, 'not ready', lines);
}
