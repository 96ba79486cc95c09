import { createHash } from 'node:crypto';
import { availableParallelism, hostname, loadavg, totalmem } from 'node:os';
import type { HaFiles } from '../model/ha-files.js';
import type { Log } from '../model/log.js';
import type { MemberStatus, NodeFacts } from '../model/membership.js';
import { excerpt } from '../model/text.js';
import { number, object, parseJson, record, string } from '../util/codec.js';

export const FACTS_TOPIC = 'heartbeat/facts';

interface Introduction {
  readonly facts: NodeFacts;
  /** A digest of what each file means. */
  readonly files: Readonly<Record<string, string>>;
}

const introductionCodec = object<Introduction>({
  facts: object<NodeFacts>({
    hostname: string,
    cores: number,
    memoryBytes: number,
    load: number,
    version: string,
  }),
  files: record(string),
});

/** What in the three files must agree between nodes. Links, logs, comments and the key to send with may differ. */
export function sharedMeanings({ config, keys, groups }: HaFiles): Record<string, string> {
  const { nodes, autojoin, keepaliveMs, deadtimeMs, deadpingMs, autoFailback, crm, pings, watchdog } = config;
  const timing = [keepaliveMs, deadtimeMs, deadpingMs];
  const secrets = [...keys.keys].map(([index, { method, secret }]) => [index, method, ...secret].join());
  return {
    'ha.cf': JSON.stringify([nodes.toSorted(), autojoin, timing, autoFailback, crm, pings.length, !watchdog]),
    authkeys: JSON.stringify(secrets.sort()),
    haresources: JSON.stringify(
      groups?.map(({ preferredNode, resources }) => [preferredNode, resources]) ?? [],
    ),
  };
}

/** What the nodes tell each other about their machines and their files. */
export class Acquaintance {
  private readonly files = new Map<string, string>();
  private readonly others = new Map<string, Introduction>();
  private readonly reported = new Map<string, string>();

  constructor(
    private readonly node: string,
    private readonly version: string,
    private readonly log: Log,
  ) {}

  /** Whether that is a change. */
  setFile(name: string, meaning: string): boolean {
    const digest = createHash('sha256').update(`ballast ${name}\0${meaning}`).digest('base64').slice(0, 16);
    if (this.files.get(name) === digest) return false;
    this.files.set(name, digest);
    for (const node of this.others.keys()) this.compare(node);
    return true;
  }

  introduction(): string {
    return JSON.stringify(
      introductionCodec.encode({ facts: this.ownFacts(), files: Object.fromEntries(this.files) }),
    );
  }

  hear(node: string, body: string): void {
    const introduction = readIntroduction(body);
    if (!introduction) return;
    this.others.set(node, introduction);
    this.compare(node);
  }

  forget(node: string): void {
    this.others.delete(node);
  }

  about(node: string): Pick<MemberStatus, 'facts' | 'differingFiles'> {
    const { facts = node === this.node ? this.ownFacts() : undefined, files = {} } =
      this.others.get(node) ?? {};
    const differing = [...this.files].filter(
      ([name, digest]) => Object.hasOwn(files, name) && files[name] !== digest,
    );
    return { facts, differingFiles: differing.map(([name]) => name) };
  }

  private compare(node: string): void {
    const names = this.about(node).differingFiles.join(', ');
    if (names === (this.reported.get(node) ?? '')) return;
    this.reported.set(node, names);
    if (names === '') this.log.info(`the files on ${node} agree with those here again`);
    else this.log.warn(`these files differ between this node and ${node}: ${names}`);
  }

  private ownFacts(): NodeFacts {
    const [load = 0] = loadavg();
    return {
      hostname: hostname(),
      cores: availableParallelism(),
      memoryBytes: totalmem(),
      load,
      version: this.version,
    };
  }
}

function readIntroduction(body: string): Introduction | undefined {
  try {
    const { facts, files } = introductionCodec.decode(parseJson(body));
    return {
      facts: { ...facts, hostname: excerpt(facts.hostname, 255), version: excerpt(facts.version) },
      files,
    };
  } catch {
    return undefined;
  }
}
