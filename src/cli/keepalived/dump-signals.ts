import { join } from 'node:path';
import type { DaemonContext } from '../../daemon/context.js';
import { writeAtomically } from '../../linux/files.js';
import { onNumberedSignal } from '../../linux/numbered-signals.js';
import {
  checkData,
  vrrpData,
  vrrpJson,
  vrrpStats,
  type DumpedInstance,
} from '../../report/keepalived/dumps.js';
import type { Log } from '../../util/log.js';
import { TaskQueue } from '../../util/task-queue.js';
import { errorMessage } from '../../util/text.js';
import { vrrpOf } from '../../vrrp/public/changes.js';
import { SIGNALS } from './signals.js';

type Dump = 'data' | 'stats' | 'json';

/** Writes keepalived's dumps at its signals. One that comes while the daemon starts is answered afterwards. */
export class DumpWriter {
  private readonly tasks = new TaskQueue();
  private readonly waiting = new Set<Dump>();

  constructor(
    private readonly starting: Promise<DaemonContext>,
    private readonly log: Log,
  ) {
    process.on('SIGUSR1', () => this.write('data'));
    process.on('SIGUSR2', () => this.write('stats'));
    onNumberedSignal(SIGNALS.JSON, () => this.write('json'));
    onNumberedSignal(SIGNALS.STATS_CLEAR, () => {
      log.warn('the counters are written, but not cleared');
      this.write('stats');
    });
  }

  write(dump: Dump): void {
    if (this.waiting.has(dump)) return;
    this.waiting.add(dump);
    void this.tasks.run(async () => {
      const daemon = await this.starting.catch(() => undefined);
      this.waiting.delete(dump);
      for (const [name, text] of daemon ? Object.entries(await filesOf(dump, daemon)) : []) {
        const path = join(process.env.TMPDIR || '/tmp', name);
        await writeAtomically(path, text).catch((error: unknown) =>
          this.log.warn(`cannot write ${path}: ${errorMessage(error)}`),
        );
      }
    });
  }
}

async function filesOf(dump: Dump, daemon: DaemonContext): Promise<Record<string, string>> {
  const statuses = (await daemon.vrrp()?.freshStatus())?.instances ?? [];
  const config = vrrpOf(daemon.configs.map((loaded) => loaded.config));
  const instances = statuses.flatMap((status): DumpedInstance[] => {
    const instance = config?.instances.find(({ name }) => name === status.name);
    return instance ? [{ instance, status }] : [];
  });
  if (dump === 'stats') return { 'keepalived.stats': vrrpStats(instances) };
  if (dump === 'json') return { 'keepalived.json': vrrpJson(instances) };
  return {
    'keepalived.data': vrrpData(instances, config),
    'keepalived_check.data': checkData(daemon.director.status()),
  };
}
