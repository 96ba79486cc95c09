/** Pacemaker's alert agents: programs that learn of an event through CRM_alert variables. */
import type { Log } from '../../util/log.js';
import { parseTime } from '../placement/values.js';
import type { OperationResult } from '../public/resource-state.js';
import type { Alert, Attributes, ClusterConfig } from '../public/resources.js';
import { resultOf, runOnHost, secretsOf, type AgentHost } from './host.js';

export type AlertEvent = { readonly node: string } & (
  | { readonly kind: 'node'; readonly description: 'member' | 'lost' }
  | {
      readonly kind: 'fencing';
      readonly method: string;
      readonly fenced: boolean;
      readonly description: string;
    }
  | { readonly kind: 'attribute'; readonly name: string; readonly value: string | undefined }
  | {
      readonly kind: 'resource';
      readonly resource: string;
      readonly outcome: OperationResult;
      readonly expected: number;
      readonly description: string;
      readonly tookMs: number;
    }
);

const DEFAULT_KINDS = ['node', 'fencing', 'resource'];
const DEFAULT_TIMEOUT_MS = 30_000;
const DEFAULT_TIME_FORMAT = '%H:%M:%S.%06N';
/** For each recipient. Beyond this, events are dropped and the log says so. */
const MOST_WAITING = 1000;
/** Agents compare this with the release that brought alerts. */
const PACEMAKER_VERSION = '2.1.5';

/** Each recipient gets its events in order, and a slow one holds up no other. */
export class AlertRunner {
  private sequence = 0;
  private readonly queues = new Map<string, { last: Promise<void>; length: number }>();

  /** `user` is who the agents run as, if not the daemon's own. */
  constructor(
    private readonly host: AgentHost,
    private readonly log: Log,
    private readonly user?: { readonly uid: number; readonly gid: number },
  ) {}

  send(event: AlertEvent, { alerts, nodes }: ClusterConfig): void {
    const at = this.host.clock.wallTime();
    const index = nodes.findIndex(({ name }) => name === event.node);
    const nodeid = nodes[index]?.id ?? String(index + 1);
    for (const alert of alerts.filter((each) => wants(each, event))) {
      const recipients = alert.recipients.length > 0 ? alert.recipients : [{ ...alert, value: '' }];
      for (const { id, value, options, meta } of recipients) {
        const { timeout, 'timestamp-format': format = DEFAULT_TIME_FORMAT } = { ...alert.meta, ...meta };
        const variables = Object.entries({
          kind: event.kind,
          version: PACEMAKER_VERSION,
          recipient: value,
          node: event.node,
          nodeid,
          node_sequence: ++this.sequence,
          timestamp: formatTime(format, at),
          timestamp_epoch: Math.floor(at / 1000),
          timestamp_usec: Math.floor((at % 1000) * 1000),
          ...details(event),
        }).flatMap(([name, text]) =>
          ['alert', 'notify'].map((family) => [`CRM_${family}_${name}`, String(text)]),
        );
        const env = { ...alert.options, ...options, ...(Object.fromEntries(variables) as Attributes) };
        this.enqueue(id, () => this.deliver(alert, env, parseTime(timeout) || DEFAULT_TIMEOUT_MS));
      }
    }
  }

  /** Resolves once all that has been sent has been delivered. */
  async drained(): Promise<void> {
    await Promise.all([...this.queues.values()].map(({ last }) => last));
  }

  private enqueue(recipient: string, deliver: () => Promise<void>): void {
    const queue = this.queues.get(recipient) ?? { last: Promise.resolve(), length: 0 };
    this.queues.set(recipient, queue);
    if (queue.length >= MOST_WAITING)
      return this.log.error(`an alert for ${recipient} is dropped: ${MOST_WAITING} are waiting`);
    queue.length++;
    queue.last = queue.last.then(deliver).then(() => {
      if (--queue.length === 0) this.queues.delete(recipient);
    });
  }

  private async deliver({ id, path }: Alert, env: Attributes, timeoutMs: number): Promise<void> {
    const ended = await runOnHost(this.host, path, [], { env, timeoutMs, ...this.user });
    const { code, reason } = resultOf(ended, timeoutMs, secretsOf(env));
    if (code !== 0) this.log.error(`the alert ${id} failed: ${reason ?? `exit status ${code}`}`);
  }
}

function wants({ kinds, attributeNames = [] }: Alert, event: AlertEvent): boolean {
  if (!(kinds ?? DEFAULT_KINDS).includes(event.kind)) return false;
  return event.kind !== 'attribute' || attributeNames.length === 0 || attributeNames.includes(event.name);
}

function details(event: AlertEvent): Record<string, string | number> {
  if (event.kind === 'node') return { desc: event.description };
  if (event.kind === 'attribute')
    return { attribute_name: event.name, attribute_value: event.value ?? '(null)' };
  if (event.kind === 'fencing')
    return { task: event.method, desc: event.description, rc: event.fenced ? 0 : 1 };
  const { resource, outcome, expected, description, tookMs } = event;
  return {
    rsc: resource,
    task: outcome.operation,
    interval: outcome.intervalMs,
    desc: description,
    // Pacemaker's execution status: 0 is done, and 2 timed out.
    rc: outcome.code,
    target_rc: expected,
    status: outcome.timedOut ? 2 : 0,
    exec_time: Math.round(tookMs),
  };
}

/** The common conversions of strftime in local time, and `%N` with a number of digits for the fraction. */
export function formatTime(format: string, wallTime: number): string {
  const date = new Date(wallTime);
  const two = (value: number): string => String(value).padStart(2, '0');
  const name = (options: Intl.DateTimeFormatOptions) => () => date.toLocaleString('en-US', options);
  const east = -date.getTimezoneOffset();
  const conversions: Record<string, (digits: number) => string> = {
    Y: () => String(date.getFullYear()),
    y: () => two(date.getFullYear() % 100),
    m: () => two(date.getMonth() + 1),
    d: () => two(date.getDate()),
    e: () => String(date.getDate()).padStart(2),
    H: () => two(date.getHours()),
    M: () => two(date.getMinutes()),
    S: () => two(date.getSeconds()),
    s: () => String(Math.floor(wallTime / 1000)),
    a: name({ weekday: 'short' }),
    A: name({ weekday: 'long' }),
    b: name({ month: 'short' }),
    B: name({ month: 'long' }),
    F: () => formatTime('%Y-%m-%d', wallTime),
    T: () => formatTime('%H:%M:%S', wallTime),
    D: () => formatTime('%m/%d/%y', wallTime),
    R: () => formatTime('%H:%M', wallTime),
    '%': () => '%',
    z: () => `${east < 0 ? '-' : '+'}${two(Math.floor(Math.abs(east) / 60))}${two(Math.abs(east) % 60)}`,
    N: (digits) => String(date.getMilliseconds()).padStart(3, '0').padEnd(digits, '0').slice(0, digits),
  };
  return format.replace(
    /%(\d{0,2})([a-zA-Z%])/g,
    (whole, digits: string, letter: string) => conversions[letter]?.(Number(digits) || 6) ?? whole,
  );
}
