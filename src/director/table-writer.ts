import { formatEndpoint } from '../model/address.js';
import type { DaemonPhase } from '../model/alerts.js';
import type { Service } from '../model/config.js';
import type { TableEvent } from '../model/events.js';
import { describeEdit, formatChange } from '../model/ipvsadm.js';
import { reconcile, type ServiceTable } from '../model/reconcile.js';
import type { TableChange } from '../model/table.js';
import { Backoff, type Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { ServiceContext } from './context.js';
import type { RealServer } from './real-server.js';
import type { TableCache } from './table-cache.js';

/** What a write fails with when somebody else has changed the table. */
const CONCURRENT_CHANGE_CODES = new Set(['EEXIST', 'ENOENT', 'ESRCH']);
const MOST_ADOPTION_LINES = 10;

export interface WriteRequest {
  readonly service: Service;
  readonly realServers: readonly RealServer[];
  readonly wanted: ServiceTable;
  readonly fallbackActive: boolean;
  /** For a write that is not about a listed server. */
  readonly phase: DaemonPhase;
  /** The table's entries are from before this daemon, so a change of their settings is logged. */
  readonly inherited: boolean;
}

/** Writes one service's difference, reports each write, and has a refused one tried again. */
export class TableWriter {
  /** Why the table is not as wanted. */
  error: string | undefined;
  private failures = 0;
  private adoptionLines = 0;
  private retry: Timer | undefined;
  private readonly backoff = new Backoff(100, 3000);

  /** `readBackAndWrite` asks for another try. */
  constructor(
    private readonly context: ServiceContext,
    private readonly table: TableCache,
    private readonly readBackAndWrite: () => void,
  ) {}

  get failing(): boolean {
    return this.failures > 0;
  }

  cancelRetry(): void {
    this.retry?.cancel();
  }

  async write(request: WriteRequest): Promise<void> {
    const { events } = this.context;
    const log = events.serviceLog(request.service);
    let failure: { change: TableChange; error: unknown } | undefined;
    let listed: Map<string, RealServer> | undefined;
    const realServerAt = (endpoint: string): RealServer | undefined =>
      (listed ??= new Map(request.realServers.map((realServer) => [realServer.endpoint, realServer]))).get(
        endpoint,
      );
    for (const change of reconcile(this.table, request.wanted)) {
      const event = this.describe(change, request, realServerAt);
      const edit = request.inherited ? describeEdit(change, this.table) : undefined;
      try {
        await this.table.write(change);
        events.emit(event);
        if (edit !== undefined) this.logAdoption(edit, log);
      } catch (error) {
        failure ??= { change, error };
        if (!this.table.service || errorCode(error) === 'ESRCH') break;
      }
      await this.context.yieldIfDue();
    }
    this.retry?.cancel();
    if (failure) return this.retryLater(failure.change, failure.error, log);
    if (this.error !== undefined) log.info('the table is as it should be again');
    this.error = undefined;
    this.failures = 0;
    this.backoff.reset();
  }

  private describe(
    change: TableChange,
    { service, phase, fallbackActive }: WriteRequest,
    realServerAt: (endpoint: string) => RealServer | undefined,
  ): TableEvent {
    const { servers } = this.table;
    if (!('server' in change)) {
      const purged = change.kind === 'delete-service' ? [...servers.values()] : [];
      return { kind: 'table', service, change, phase, purged, role: 'service', previous: undefined };
    }
    const endpoint = formatEndpoint(change.server);
    const realServer = realServerAt(endpoint);
    const atFallback = service.fallback !== undefined && formatEndpoint(service.fallback) === endpoint;
    const isFallback = atFallback && (fallbackActive || !realServer);
    return {
      kind: 'table',
      service,
      change,
      phase: realServer?.phase ?? phase,
      purged: [],
      role: isFallback ? 'fallback' : realServer ? 'real' : 'unlisted',
      previous: servers.get(endpoint),
    };
  }

  private logAdoption(edit: string, log: Log): void {
    if (++this.adoptionLines <= MOST_ADOPTION_LINES) log.warn(`the table differed from the file: ${edit}`);
    else if (this.adoptionLines === MOST_ADOPTION_LINES + 1)
      log.warn('the table differed from the file in more servers; level debug shows every write');
  }

  private retryLater(change: TableChange, cause: unknown, log: Log): void {
    if (++this.failures === 1 && CONCURRENT_CHANGE_CODES.has(errorCode(cause) ?? ''))
      return this.readBackAndWrite();
    const error = `cannot apply "${formatChange(change)}": ${errorMessage(cause)}`;
    if (error !== this.error) log.error(`${error}; will keep trying`);
    this.error = error;
    if (this.context.phase === 'stopping') return;
    this.retry = this.context.clock.after(this.backoff.next(), this.readBackAndWrite);
  }
}
