import { createHash } from 'node:crypto';
import { availableParallelism, hostname, loadavg, totalmem } from 'node:os';
import { number, object, parseJson, record, string } from '../util/codec.js';
import type { Log } from '../util/log.js';
import { excerpt } from '../util/text.js';
import type { HaFiles } from './public/ha-files.js';
import type { MemberStatus, MachineInfo } from './public/types.js';

export const NODE_INFO_TOPIC = 'heartbeat/facts';

interface NodeInfoMessage {
  readonly facts: MachineInfo;
  /** A digest of each file's normalized content, by file name. */
  readonly files: Readonly<Record<string, string>>;
}

const nodeInfoCodec = object<NodeInfoMessage>({
  facts: object<MachineInfo>({
    hostname: string,
    cores: number,
    memoryBytes: number,
    load: number,
    version: string,
  }),
  files: record(string),
});

/** What in the three files must agree between nodes. Links, logs, comments and the key to send with may differ. */
export function normalizedFiles({ config, keys, groups }: HaFiles): Record<string, string> {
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
export class NodeInfoExchange {
  private readonly files = new Map<string, string>();
  private readonly others = new Map<string, NodeInfoMessage>();
  private readonly reported = new Map<string, string>();

  constructor(
    private readonly node: string,
    private readonly version: string,
    private readonly log: Log,
  ) {}

  /** Records the content of a local file. True if it has changed. */
  setFile(name: string, content: string): boolean {
    const digest = createHash('sha256').update(`ballast ${name}\0${content}`).digest('base64').slice(0, 16);
    if (this.files.get(name) === digest) return false;
    this.files.set(name, digest);
    for (const node of this.others.keys()) this.compare(node);
    return true;
  }

  encodeOwn(): string {
    return JSON.stringify(
      nodeInfoCodec.encode({ facts: this.ownMachine(), files: Object.fromEntries(this.files) }),
    );
  }

  receive(node: string, body: string): void {
    const info = decodeNodeInfo(body);
    if (!info) return;
    this.others.set(node, info);
    this.compare(node);
  }

  forget(node: string): void {
    this.others.delete(node);
  }

  about(node: string): Pick<MemberStatus, 'facts' | 'differingFiles'> {
    const { facts = node === this.node ? this.ownMachine() : undefined, files = {} } =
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

  private ownMachine(): MachineInfo {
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

function decodeNodeInfo(body: string): NodeInfoMessage | undefined {
  try {
    const { facts, files } = nodeInfoCodec.decode(parseJson(body));
    return {
      facts: { ...facts, hostname: excerpt(facts.hostname, 255), version: excerpt(facts.version) },
      files,
    };
  } catch {
    return undefined;
  }
}
