import type { DirectorView } from '../../model/status.js';
import { printable } from '../../model/text.js';
import type { WebReply } from '../../model/web.js';
import { isCalled } from '../select.js';

export function plainText(status: number, line: string, more: readonly string[] = []): WebReply {
  const body = [line, ...more].map((each) => `${printable(each)}\n`).join('');
  return { status, contentType: 'text/plain; charset=utf-8', body };
}

/** Whether the daemon is alive. Failed servers do not count, as a restart would not mend them. */
export function health({ phase }: DirectorView): WebReply {
  return phase === 'stopping' ? plainText(503, phase) : plainText(200, 'ok');
}

/** Whether traffic may be sent here: every service, or the one named, has somewhere to send it. */
export function readiness(director: DirectorView, name: string | null): WebReply {
  const { phase } = director;
  const all = director.readiness();
  if (phase === 'stopping' || (phase === 'starting' && all.length === 0)) return plainText(503, phase);
  const services = all.filter((service) => name === null || isCalled(service, name));
  if (name !== null && services.length === 0) return plainText(404, 'there is no such service');
  const lines = services.filter(({ ready }) => !ready).map((each) => `${each.service.name}: ${each.reason}`);
  return lines.length === 0 ? plainText(200, 'ready') : plainText(503, 'not ready', lines);
}
