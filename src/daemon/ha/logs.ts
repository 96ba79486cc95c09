import type { HaConfig } from '../../heartbeat/public/ha-files.js';
import { SYSLOG_FACILITIES } from '../../model/alerts.js';
import type { EventBus } from '../../model/events.js';
import { openHealthLog } from '../../report/health-log.js';
import { fileTarget, syslogTarget } from '../../report/ldirectord/targets.js';
import type { LogTarget } from '../../report/log-output.js';
import type { Clock } from '../../util/clock.js';
import type { LogLevel } from '../../util/log.js';

const SEVERITIES: Readonly<Record<string, number>> = { ERROR: 3, WARN: 4, INFO: 6, DEBUG: 7 };

/** Copies of the log, where `logfile`, `debugfile` and `logfacility` in ha.cf ask for them. */
export function openHaLogs(
  { logfile, debugfile, logfacility, debug }: HaConfig,
  events: EventBus,
  clock: Clock,
): { close(): Promise<unknown> } {
  const onFailure = (where: string) => (cause: string) =>
    events.log('logfile').warn(`cannot log to ${where}: ${cause}`);
  const open = (target: LogTarget, level: LogLevel): ReturnType<typeof openHealthLog> =>
    openHealthLog(events, target, { format: 'text', level }, clock);
  const detail = debug > 0 ? 'debug' : 'info';
  const files = new Map<string | undefined, LogLevel>([
    [logfile, 'info'],
    [debugfile ?? logfile, detail],
  ]);
  const logs = [...files].flatMap(([path, level]) =>
    path === undefined ? [] : open(fileTarget(path, onFailure(path)), level),
  );
  const facility = SYSLOG_FACILITIES.get(logfacility ?? '');
  if (facility !== undefined) {
    logs.push(
      open(asSyslog(syslogTarget(clock, onFailure('syslog')), facility), logs.length > 0 ? 'info' : detail),
    );
  }
  return { close: () => Promise.all(logs.map((log) => log.close())) };
}

/** Syslog adds the time itself, and takes the level as a number. */
function asSyslog(target: LogTarget, facility: number): LogTarget {
  return {
    async write(bytes) {
      const length = bytes.indexOf('\n') + 1;
      const [, level = '', message = ''] = /^\S+ (\w+) +(.*)/.exec(bytes.toString('utf8', 0, length)) ?? [];
      await target.write(
        Buffer.from(`<${facility * 8 + (SEVERITIES[level] ?? 6)}>ballast[${process.pid}]: ${message}\n`),
      );
      return length;
    },
    close: () => target.close(),
  };
}
