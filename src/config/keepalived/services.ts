import { familyOf, formatEndpoint } from '../../model/address.js';
import type { EmailAlerts } from '../../model/alerts.js';
import type { Quorum, Server, Service } from '../../model/config.js';
import type { ServiceHooks } from '../../model/hooks.js';
import {
  formatServiceAddress,
  LARGEST_WEIGHT,
  PLAIN_TUNNEL,
  serviceKey,
  tablePort,
  type ServerEntry,
  type ServiceId,
} from '../../model/table.js';
import { Pacer } from '../../util/pacer.js';
import { Block } from './block.js';
import { inherit, LARGEST_UNSIGNED, type ParseContext } from './context.js';
import { readEntries } from './entry.js';
import { describePlace, StopReading } from './findings.js';
import { readHeads } from './heads.js';
import {
  readForwarding,
  readRealServer,
  readSorryServer,
  type ServerDefaults,
  type Written,
} from './servers.js';
import type { Statement } from './tree.js';

const MOST_SERVERS = 250_000;

/** A service, while later blocks may still add servers to it. */
interface Gathered {
  readonly statement: Statement;
  readonly service: Omit<Service, 'servers'>;
  /** By their endpoint in the table. */
  readonly servers: Map<string, Written<Server>>;
}

/** Turns the `virtual_server` blocks into services. */
export class ServiceList {
  private readonly gathered = new Map<string, Gathered>();
  private readonly pacer = new Pacer();
  private servers = 0;

  constructor(
    private readonly mainFile: string,
    private readonly email: EmailAlerts | undefined,
    private readonly context: ParseContext,
  ) {}

  async add(statement: Statement): Promise<void> {
    const { context, pacer } = this;
    if (pacer.isDue) await pacer.pause();
    const block = new Block(statement.children, context.findings);
    const written = block.all('real_server');
    if (written.length === 0)
      return context.findings.warning(
        statement,
        'the virtual_server has no real_server, so as in keepalived it is left out',
      );
    const heads = readHeads(statement, context);
    const addresses = [...new Set(heads.flatMap((head) => ('address' in head ? [head.address] : [])))];
    const [first] = heads;
    const defaults: ServerDefaults = {
      inherited: inherit(block, {}),
      forwarding: readForwarding(block, ['lb_kind', 'lvs_method']) ?? { method: 'masq' },
      weight: block.integer('weight', 1, LARGEST_WEIGHT) ?? 1,
      quiescent: block.has('inhibit_on_failure'),
      port: first && 'port' in first && statement.values[0] !== 'group' ? first.port : 0,
      suspendsWithout: block.has('ha_suspend') && addresses.length > 0 ? addresses : undefined,
    };
    this.servers += written.length * Math.max(heads.length, 1);
    if (this.servers > MOST_SERVERS)
      throw new StopReading(statement, `there are more than ${MOST_SERVERS} servers`);
    const reals: Written<Server>[] = [];
    for (const each of written) {
      if (pacer.isDue) await pacer.pause();
      const real = readRealServer(each, defaults, context);
      if (real) reals.push(real);
    }
    const sorry = readSorryServer(block, defaults, context);
    const servers = reals.map(({ server }) => server);
    const hooks = this.hooksOf(block, servers);
    const quorum = this.quorumOf(block, servers, defaults, hooks);
    const email = this.wantsMail(block, written) ? this.email : undefined;
    const inhibitsSorry = sorry && block.has('sorry_server_inhibit');
    const entries = readEntries(
      statement,
      block,
      heads,
      sorry ? [...servers, sorry.server] : servers,
      context,
    );

    for (const [index, entry] of entries.entries()) {
      const service: Gathered['service'] = {
        name: formatServiceAddress(entry.id),
        line: statement.line,
        ...(statement.file !== this.mainFile && { file: statement.file }),
        entry,
        tunnel: PLAIN_TUNNEL,
        checks: [],
        frozen: false,
        ...(sorry && { fallback: this.entered(entry.id, sorry) }),
        ...(inhibitsSorry && { quiescentFallback: true }),
        ...(quorum && { quorum }),
        // The services of a group share their checks, so one of them speaks for all.
        ...(hooks && index === 0 && { hooks }),
        quiescent: defaults.quiescent,
        readdQuiescent: false,
        cleanStop: true,
        depoolThreshold: 0,
        slowStartMs: 0,
        flapHoldMs: 0,
        route: { announce: true },
        alerts: email && index === 0 ? { email } : {},
      };
      await this.gather(statement, service, reals);
    }
  }

  async finish(): Promise<Service[]> {
    const services: Service[] = [];
    for (const { service, servers } of this.gathered.values()) {
      if (this.pacer.isDue) await this.pacer.pause();
      services.push({ ...service, servers: Array.from(servers.values(), ({ server }) => server) });
    }
    return services;
  }

  private async gather(
    statement: Statement,
    service: Gathered['service'],
    reals: readonly Written<Server>[],
  ): Promise<void> {
    const { findings } = this.context;
    const { id } = service.entry;
    const key = serviceKey(id);
    const earlier = this.gathered.get(key);
    if (earlier)
      findings.warning(
        statement,
        `${key} is also on ${describePlace(earlier.statement, statement)}; that one's settings count, with the servers of both`,
      );
    const { servers } = earlier ?? { servers: new Map<string, Written<Server>>() };
    const hooks = earlier?.service.hooks ?? (service.hooks && {});
    this.gathered.set(
      key,
      earlier ? { ...earlier, service: { ...earlier.service, hooks } } : { statement, service, servers },
    );
    for (const real of reals) {
      if (this.pacer.isDue) await this.pacer.pause();
      const server = this.entered(id, real);
      const endpoint = formatEndpoint(server);
      const same = servers.get(endpoint)?.statement;
      if (same)
        findings.warning(
          real.statement,
          `${endpoint} is already a server of this service, on ${describePlace(same, real.statement)}; that one counts`,
        );
      else servers.set(endpoint, { statement: real.statement, server });
    }
  }

  /** A server with the port that it has in the table. Its checks keep the port as written. */
  private entered<Entry extends ServerEntry>(id: ServiceId, { statement, server }: Written<Entry>): Entry {
    const { findings } = this.context;
    const { method, address } = server;
    if (method !== 'ipip' && familyOf(address) !== id.family)
      findings.error(
        statement,
        `keepalived would lose this server: only TUN can reach IPv${familyOf(address)} from an IPv${id.family} service`,
      );
    // keepalived gives the service's port neither to a sorry server nor to the servers of a group.
    if (method === 'masq' && server.port === 0 && !this.context.environment.masqOnly)
      return { ...server, keepsPortZero: true };
    const port = id.protocol === 'fwm' && method !== 'masq' ? 0 : tablePort(id, method, server.port);
    if (port !== 0 && server.port !== 0 && port !== server.port)
      findings.warning(
        statement,
        `only NAT can change the port: clients reach port ${port}, and not ${server.port}`,
      );
    return port === server.port ? server : { ...server, port };
  }

  private hooksOf(block: Block, servers: readonly Server[]): ServiceHooks | undefined {
    const { scripts } = this.context;
    const [quorumUp, quorumDown] = [scripts.hook(block, 'quorum_up'), scripts.hook(block, 'quorum_down')];
    const downAtStop = block.has('omega');
    return quorumUp || quorumDown || servers.some(({ hooks }) => hooks)
      ? { quorumUp, quorumDown, downAtStop }
      : undefined;
  }

  /** Undefined where any one server is enough, and no hook needs to know. */
  private quorumOf(
    block: Block,
    servers: readonly Server[],
    { inherited }: ServerDefaults,
    hooks: ServiceHooks | undefined,
  ): Quorum | undefined {
    const weight = block.integer('quorum', 1, LARGEST_UNSIGNED) ?? 1;
    const hysteresis = Math.min(block.integer('hysteresis', 0, LARGEST_UNSIGNED) ?? 0, weight - 1);
    if (weight === 1 && !hooks?.quorumUp && !hooks?.quorumDown) return undefined;
    const total = servers.reduce((sum, server) => sum + server.weight, 0);
    const line = block.last('quorum');
    if (line && weight + hysteresis > total) {
      const message = `quorum${hysteresis > 0 ? ' plus hysteresis' : ''} is above the ${total} that all servers weigh, so it takes them all`;
      this.context.findings.warning(line, message);
    }
    return { weight: Math.max(1, Math.min(weight, total)), hysteresis, startsLost: inherited.alpha ?? false };
  }

  /** keepalived mails about a server unless it is told not to, and about a quorum only if it is told to. */
  private wantsMail(block: Block, reals: readonly Statement[]): boolean {
    const { globals, findings } = this.context;
    if (!this.email) return false;
    const byDefault = globals.boolean('smtp_alert_checker') ?? globals.boolean('smtp_alert') ?? true;
    return (
      block.boolean('smtp_alert') === true ||
      reals.some(({ children }) => new Block(children, findings).boolean('smtp_alert') ?? byDefault)
    );
  }
}
