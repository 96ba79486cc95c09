import type { Dataplane, ExpirySetting } from '../model/dataplane.js';
import { settingLimit } from '../model/stranding.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';

/** Keeps on the sysctls that services need. None is ever turned off, as other programs may have come to rely on it. */
export class Sysctls {
  /** For each setting, the names of the services that need it, by their keys. */
  private readonly needs = new Map<ExpirySetting, Map<string, string>>();
  private readonly on = new Set<ExpirySetting>();

  constructor(
    private readonly dataplane: Dataplane,
    private readonly log: Log,
    private readonly maySet: () => boolean,
  ) {}

  /** As it was last seen. False for one that no service needs. */
  isOn(setting: ExpirySetting): boolean {
    return this.on.has(setting);
  }

  /** A service needs these from now on, since the connections that a deletion left behind outlast it. */
  async require(settings: readonly ExpirySetting[], key: string, name: string): Promise<void> {
    for (const setting of settings) {
      const services = this.needs.get(setting);
      this.needs.set(setting, (services ?? new Map<string, string>()).set(key, name));
      if (!services) await this.turnOn(setting, name);
    }
  }

  release(key: string): void {
    for (const [setting, services] of this.needs) {
      if (!services.delete(key) || services.size > 0) continue;
      this.needs.delete(setting);
      this.on.delete(setting);
      this.log.clear(`sysctl:${setting}`, `no service needs net.ipv4.vs.${setting} any more`);
    }
  }

  /** Reads each needed setting back, and turns it on again. */
  async repair(): Promise<void> {
    for (const [setting, services] of this.needs) {
      const [name = ''] = services.values();
      await this.turnOn(setting, name);
    }
  }

  private async turnOn(setting: ExpirySetting, name: string): Promise<void> {
    const sysctl = `net.ipv4.vs.${setting}`;
    try {
      if (!(await this.dataplane.isEnabled(setting))) {
        if (!this.maySet()) return this.leaveOff(setting, `leaving ${sysctl} alone, as told`);
        const changed = await this.dataplane.enable(setting);
        if (this.on.has(setting))
          this.log.warn(`${sysctl} was set to 0 by something else; set it to 1 again, which ${name} needs`);
        else if (changed) this.log.info(`set ${sysctl} to 1, which ${name} needs`);
      }
      this.on.add(setting);
      this.log.clear(`sysctl:${setting}`, `${sysctl} is 1 now`);
    } catch (error) {
      this.leaveOff(setting, `cannot set ${sysctl}: ${errorMessage(error)}`);
    }
  }

  private leaveOff(setting: ExpirySetting, cause: string): void {
    this.on.delete(setting);
    this.log.raise(`sysctl:${setting}`, { ...settingLimit(setting, cause), severity: 'warning' });
  }
}
