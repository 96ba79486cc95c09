import { IDLE_NOTE, type CommandProbe, type Probe } from '../../checks/public/probe.js';
import { bracketed } from '../../model/address.js';
import type { CheckSpec } from '../../model/check.js';
import type { ServiceId } from '../../model/table.js';
import type { Block } from './blocks.js';
import { connectionOptions } from './connection.js';
import { negotiateProbe } from './negotiate.js';
import { checkProgram, type ParseContext } from './context.js';
import type { Scope } from './scope.js';
import type { RealLine } from './server-lines.js';
import { serviceOfPort, SERVICES, type ServiceKind, type ServiceName } from './services.js';

type CheckRequest = Pick<CheckSpec, 'name' | 'probe' | 'timeoutMs'>;

/** Servers of these protocols spend a process or thread on each client, and count or log a silent one. */
const NEVER_HELD: readonly string[] = ['ftp', 'imap', 'mysql', 'nntp', 'oracle', 'pgsql', 'pop', 'smtp'];
/** The note on idle connections is given once for a file. */
const idleNoted = new WeakSet<ParseContext>();

/** Works out the checks of one virtual. Lines that ask the same thing share their specs. */
export class CheckPlanner {
  readonly intervalMs: number;
  readonly frozen: boolean;
  /** For the log, such as `service=pop` or `checktype=ping`. */
  readonly description: string;
  private readonly scope: Scope;
  private readonly type;
  private readonly serviceName: ServiceName;
  private readonly connectTimeoutMs: number;
  private readonly negotiateTimeoutMs: number;
  private readonly planned = new Map<string, readonly CheckSpec[]>();

  constructor(
    private readonly block: Block,
    private readonly id: ServiceId,
    private readonly context: ParseContext,
  ) {
    const scope = (this.scope = block.scope);
    const { globals } = scope;
    this.type = scope.get('checktype') ?? 'negotiate';
    this.frozen = this.type === 'off';
    this.intervalMs = scope.get('checkinterval') ?? 10_000;
    this.serviceName =
      scope.get('service') ??
      (id.protocol === 'sctp' ? undefined : serviceOfPort(this.virtualPort)) ??
      'none';
    this.description = this.negotiates ? `service=${this.serviceName}` : `checktype=${this.type}`;
    // Each timeout is the default of the other, and a virtual's own come before both global ones.
    const [connect, negotiate] = [scope.own('checktimeout'), scope.own('negotiatetimeout')];
    const [anyConnect, anyNegotiate] = [globals?.own('checktimeout'), globals?.own('negotiatetimeout')];
    this.connectTimeoutMs = connect ?? negotiate ?? anyConnect ?? anyNegotiate ?? 5000;
    this.negotiateTimeoutMs = negotiate ?? connect ?? anyNegotiate ?? anyConnect ?? 30_000;
  }

  private get negotiates(): boolean {
    return this.type === 'negotiate' || typeof this.type === 'number';
  }

  private get hasTcp(): boolean {
    return this.id.protocol === 'tcp' || this.id.protocol === 'fwm';
  }

  private get virtualPort(): number {
    return this.id.protocol === 'fwm' ? 0 : this.id.port;
  }

  /** The virtual's checks or, given a line with a request and receive, that line's. */
  checksFor(real?: RealLine): readonly CheckSpec[] {
    const own = this.negotiates ? real?.exchange : undefined;
    const key = own ? `${own.request}\n${own.receive}` : '';
    let specs = this.planned.get(key);
    if (!specs) {
      const asking = this.asking(own ? real : undefined);
      specs = [...(asking ? [this.spec(asking)] : []), ...this.idleChecks()];
      this.planned.set(key, specs);
    }
    return specs;
  }

  private spec(asking: CheckRequest): CheckSpec {
    const { scope } = this;
    const { kind } = asking.probe;
    const hasPort = kind !== 'ping' && kind !== 'command';
    const fall = scope.get('failurecount') ?? 1;
    const retryMs = fall > 1 && kind !== 'idle' ? scope.get('retryinterval') : undefined;
    return {
      ...asking,
      ...(retryMs !== undefined && { retryMs }),
      port: hasPort ? scope.get('checkport') : undefined,
      defaultPort: (SERVICES[this.serviceName] as ServiceKind).port ?? this.virtualPort,
      intervalMs: this.intervalMs,
      fall,
      rise: scope.get('risecount') ?? 1,
      viaServiceAddress: hasPort && kind !== 'sctp' && scope.get('checkpath') === 'vip',
    };
  }

  private asking(real: RealLine | undefined): CheckRequest | undefined {
    const { type, scope, connectTimeoutMs: timeoutMs } = this;
    if (type === 'on' || type === 'off') return undefined;
    if (type === 'external' || type === 'external-perl')
      return { name: type, probe: this.command(), timeoutMs };
    if (type === 'ping' || (type === 'connect' && this.id.protocol === 'udp')) {
      return { name: 'ping', probe: { kind: 'ping', tries: scope.get('checkcount') ?? 1 }, timeoutMs };
    }
    // No protocol's check is made over SCTP, so one has to be asked for by name.
    if (this.id.protocol === 'sctp' && (type === 'connect' || scope.get('service') === undefined))
      return { name: 'connect', probe: { kind: 'sctp' }, timeoutMs };
    const connect = (): CheckRequest => ({
      name: 'connect',
      probe: { kind: 'connect', ...connectionOptions(scope, this.context) },
      timeoutMs,
    });
    if (type === 'connect') return connect();

    const negotiate = this.negotiate(real);
    // Without TCP there is no connection to try in between.
    const connects = type === 'negotiate' || !this.hasTcp ? 0 : type;
    if (connects === 0) return negotiate ?? this.unchecked();
    if (!negotiate) return connect();
    const probe: Probe = {
      kind: 'combined',
      negotiate: negotiate.probe,
      connects,
      connectTimeoutMs: timeoutMs,
    };
    return { ...negotiate, probe };
  }

  private negotiate(real: RealLine | undefined): CheckRequest | undefined {
    const { serviceName: name, id, scope } = this;
    const line = real?.line ?? this.block.line;
    const probe = negotiateProbe({ name, id, scope, line, own: real?.exchange }, this.context);
    const likeConnect = probe?.kind === 'ldap' || probe?.kind === 'radius';
    return probe && { name, probe, timeoutMs: likeConnect ? this.connectTimeoutMs : this.negotiateTimeoutMs };
  }

  private unchecked(): undefined {
    if (this.scope.get('service') !== undefined || this.planned.size > 0 || this.idleChecks().length > 0)
      return;
    const what = this.id.protocol === 'fwm' ? 'a firewall mark' : `port ${this.id.port}`;
    this.context.findings.warning(
      this.block.line,
      `no check is known for ${what}, so its servers always count as up; set service= or checktype=connect`,
    );
  }

  private command(): CommandProbe {
    const { id, scope, context } = this;
    const program = scope.get('checkcommand');
    // ldirectord loads a Perl check into itself, so the file need not be executable.
    const script =
      this.type === 'external-perl' && program && context.environment.inspectPath(program) === 'file';
    if (!program)
      context.findings.warning(scope.lineOf('checktype'), 'without checkcommand=, every check passes');
    else if (!script) checkProgram(program, scope.lineOf('checkcommand'), context);
    const account = scope.get('commanduser');
    return {
      kind: 'command',
      command: script ? 'perl' : program || '/bin/true',
      arguments: [
        ...(script ? [[program]] : []),
        [id.protocol === 'fwm' ? String(id.mark) : bracketed(id.address)],
        [String(this.virtualPort)],
        [{ field: 'bracketed-address' }],
        [{ field: 'port' }],
      ],
      inheritEnvironment: true,
      logOutput: false,
      ...(account && { account }),
      ...(scope.get('checkweight') && { givesWeight: true }),
    };
  }

  private idleChecks(): CheckSpec[] {
    if (this.frozen || !this.hasTcp || !this.scope.get('idleconnection')) return [];
    const { intervalMs, connectTimeoutMs: timeoutMs } = this;
    const keepAlive = {
      idleMs: Math.min(Math.max(intervalMs, 1000), 3_600_000),
      intervalMs: 1000,
      retries: 5,
    };
    const service: ServiceKind | undefined = this.negotiates ? SERVICES[this.serviceName] : undefined;
    const { proxyProtocol, tls, virtualHost } = connectionOptions(this.scope, this.context, service);
    if (!idleNoted.has(this.context))
      this.context.findings.note(this.scope.lineOf('idleconnection'), IDLE_NOTE);
    idleNoted.add(this.context);
    const probe: Probe = {
      kind: 'idle',
      proxyProtocol,
      tls,
      virtualHost: tls && virtualHost,
      hold: !NEVER_HELD.includes(SERVICES[this.serviceName].protocol),
      reconnectTimeoutMs: timeoutMs,
      confirmLoss: true,
      longestRetryMs: intervalMs,
      keepAlive,
    };
    // It reports only changes, so there is nothing to count.
    return [{ ...this.spec({ name: 'idle', probe, timeoutMs }), fall: 1, rise: 1 }];
  }
}
