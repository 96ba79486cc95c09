import { readFile } from 'node:fs/promises';
import type { ServerStatus } from '../../model/status.js';
import type { Timer } from '../../util/clock.js';
import { serverHasProblem, serviceHasProblem, summarize } from '../condition.js';
import type { Event, Status } from '../contract.js';
import type { DaemonAccess } from '../daemon-access.js';
import { serviceMessage, statusHead, type DaemonMessage, type ServiceMessage } from '../messages.js';
import { paginate, select, type Selected } from '../select.js';
import type { WebReply } from '../web.js';
import { PlotHistory, SAMPLES_KEPT, type Plots } from './history.js';

const SERVERS_PER_PAGE = 100;
const EVENTS_SHOWN = 50;
const LONGEST_SEARCH = 256;
const SAMPLE_EVERY_MS = { few: 2000, many: 10_000 };
const MANY_SERVERS = 1000;

type Asset = readonly [file: string, contentType: string];
const ASSETS: ReadonlyMap<string, Asset> = new Map<string, Asset>([
  ['/', ['index.html', 'text/html']],
  ['/dashboard/style.css', ['style.css', 'text/css']],
  ['/dashboard/icon.svg', ['icon.svg', 'image/svg+xml']],
  ...['main', 'dom', 'format', 'plot', 'services', 'panels'].map(
    (name) => [`/dashboard/${name}.js`, [`${name}.js`, 'text/javascript']] as const,
  ),
]);

export interface DashboardService extends ServiceMessage {
  /** One for each of `servers`. */
  readonly plots: readonly Plots[];
}

/** What the page polls. The scripts in assets/ are type-checked against it. */
export interface DashboardView extends Omit<Status, 'daemon' | 'services'> {
  readonly daemon: DaemonMessage;
  readonly services: readonly DashboardService[];
  readonly page: number;
  readonly pages: number;
  readonly matches: number;
  readonly plottedMs: number;
  readonly events: readonly Event[];
}

/** The page, and the view that it polls. The daemon filters and pages, so the view is small at any size. */
export class Dashboard {
  private readonly history = new PlotHistory();
  private sampleEveryMs = SAMPLE_EVERY_MS.few;
  private timer: Timer | undefined;

  constructor(private readonly daemon: DaemonAccess) {
    this.sampleLater();
  }

  async answer(path: string, query: URLSearchParams): Promise<WebReply | undefined> {
    if (path === '/dashboard/view') {
      return { status: 200, contentType: 'application/json', body: JSON.stringify(this.view(query)) };
    }
    const asset = ASSETS.get(path);
    if (!asset) return undefined;
    const body = await readFile(new URL(`assets/${asset[0]}`, import.meta.url));
    return { status: 200, contentType: `${asset[1]}; charset=utf-8`, body };
  }

  close(): void {
    this.timer?.cancel();
    this.timer = undefined;
  }

  private view(query: URLSearchParams): DashboardView {
    const services = this.daemon.snapshots.recent();
    const search = (query.get('search') ?? '').trim().slice(0, LONGEST_SEARCH);
    const found = select(services, { search, problemsOnly: query.has('problems') });
    const inOrder = paginate(found, SERVERS_PER_PAGE);
    const pages = inOrder.length > 1 ? paginate(worstFirst(found), SERVERS_PER_PAGE) : inOrder;
    const page = Math.max(1, Math.min(Math.trunc(Number(query.get('page'))) || 1, pages.length));
    return {
      ...statusHead(this.daemon, services),
      services: (pages[page - 1] ?? []).map((selected) => ({
        ...serviceMessage(selected),
        plots: selected.servers.map((server) => this.history.plotsOf(selected.service.key, server)),
      })),
      page,
      pages: pages.length,
      matches: found.reduce((count, { servers }) => count + servers.length, 0),
      plottedMs: this.sampleEveryMs * SAMPLES_KEPT,
      events: this.daemon.journal.events
        .recent(EVENTS_SHOWN)
        .map(({ item, sequence }) => ({ ...item, sequence })),
    };
  }

  private sampleLater(): void {
    const { clock, snapshots } = this.daemon;
    this.timer = clock.after(this.sampleEveryMs, () => {
      void snapshots.fresh().then((services) => {
        this.history.sample(services, clock.now());
        const servers = services.reduce((count, service) => count + service.servers.length, 0);
        this.sampleEveryMs = SAMPLE_EVERY_MS[servers > MANY_SERVERS ? 'many' : 'few'];
        if (this.timer) this.sampleLater();
      });
    });
  }
}

/** With more than one page, what is wrong must be on the first. */
function worstFirst(found: readonly Selected[]): Selected[] {
  const rank = (server: ServerStatus): number =>
    summarize(server)[1] === 'failing' ? 0 : serverHasProblem(server) ? 1 : 2;
  return found
    .map(({ service, servers }) => {
      const sorted = servers.toSorted((a, b) => rank(a) - rank(b));
      return {
        service,
        servers: sorted,
        rank: serviceHasProblem(service) ? -1 : sorted[0] ? rank(sorted[0]) : 2,
      };
    })
    .sort((a, b) => a.rank - b.rank);
}
