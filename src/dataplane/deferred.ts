import type {
  ConnectionTimeouts,
  Dataplane,
  ExpirySetting,
  LiveServer,
  LiveService,
  UdpFlows,
} from '../model/dataplane.js';
import type { ServiceEntry, ServiceId, TableChange } from '../model/table.js';
import { errorMessage } from '../util/text.js';

/** For a daemon without services: an empty table, until a reload brings the first service and opens the real one. */
export class DeferredDataplane implements Dataplane {
  private opened: Dataplane | undefined;

  /** `open` throws if the machine lacks that data plane. */
  constructor(
    readonly name: string,
    private readonly open: () => Dataplane,
  ) {}

  refusal(service: ServiceEntry): string | undefined {
    try {
      return this.real.refusal(service);
    } catch (error) {
      return errorMessage(error);
    }
  }

  async readServices(): Promise<LiveService[]> {
    return this.opened?.readServices() ?? [];
  }

  async readServers(id: ServiceId): Promise<LiveServer[] | undefined> {
    return this.opened?.readServers(id);
  }

  async apply(change: TableChange): Promise<void> {
    return this.real.apply(change);
  }

  async findUdpFlows(): Promise<UdpFlows> {
    return this.real.findUdpFlows();
  }

  async isEnabled(setting: ExpirySetting): Promise<boolean> {
    return this.opened?.isEnabled(setting) ?? false;
  }

  async enable(setting: ExpirySetting): Promise<boolean> {
    return this.real.enable(setting);
  }

  setTimeouts(timeouts: ConnectionTimeouts): void {
    this.opened?.setTimeouts?.(timeouts);
  }

  async close(): Promise<void> {
    await this.opened?.close();
  }

  private get real(): Dataplane {
    return (this.opened ??= this.open());
  }
}
