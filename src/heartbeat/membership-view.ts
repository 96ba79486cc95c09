import { formatDuration } from '../util/duration.js';
import type { LogLevel } from '../util/log.js';
import type { MemberInfo, MembershipEvent, MemberState } from './public/types.js';

/** The members, as the events so far describe them. */
export class MembershipView {
  private readonly byName = new Map<string, MemberInfo>();

  constructor(
    private readonly node: string,
    nodes: readonly string[],
    private readonly links: readonly string[],
    generation: number,
  ) {
    for (const name of nodes) this.change(name, {});
    this.change(node, { state: 'active', generation, links: links.map((name) => ({ name, up: true })) });
  }

  /** Sorted by name. */
  members(): MemberInfo[] {
    return [...this.byName.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  member(name: string): MemberInfo | undefined {
    return this.byName.get(name);
  }

  apply(event: MembershipEvent): void {
    if (event.kind === 'node') {
      this.change(event.node, { state: event.state, generation: event.generation, legacy: event.legacy });
    } else if (event.kind === 'link') {
      const { links } = this.change(event.node, {});
      const changed = links.map(({ name, up }) => ({ name, up: name === event.link ? event.up : up }));
      this.change(event.node, { links: changed });
    } else if (event.kind === 'generation') {
      this.change(this.node, { generation: event.generation });
    } else if (event.kind === 'connectivity') {
      this.change(event.node, { connectivity: event.reachable });
    } else if (event.kind === 'note') {
      this.change(event.node, { note: event.note });
    } else if (event.kind === 'peers') {
      this.change(event.node, { peers: event.peers });
    } else if (event.kind === 'key') {
      this.change(event.node, { sendsWith: event.sendsWith });
    } else if (event.kind === 'nodes') {
      this.setNodes(event.listed, event.unlisted);
    }
  }

  private setNodes(listed: readonly string[], unlisted: readonly string[]): void {
    const nodes = [this.node, ...listed, ...unlisted];
    for (const name of this.byName.keys()) if (!nodes.includes(name)) this.byName.delete(name);
    for (const name of nodes) this.change(name, { unlisted: unlisted.includes(name) || undefined });
  }

  private change(name: string, change: Partial<MemberInfo>): MemberInfo {
    const member = { ...(this.byName.get(name) ?? this.unknownMember(name)), ...change };
    this.byName.set(name, member);
    return member;
  }

  private unknownMember(name: string): MemberInfo {
    const links = this.links.map((link) => ({ name: link, up: false }));
    return {
      name,
      state: 'unknown',
      generation: 0,
      legacy: false,
      connectivity: undefined,
      note: '',
      links,
    };
  }
}

const NODE_STATE_LINES: Readonly<Record<MemberState, readonly [LogLevel, string]>> = {
  unknown: ['debug', 'is in doubt'],
  joining: ['debug', 'is joining'],
  active: ['info', 'is active'],
  'one-way': [
    'error',
    'is heard, but does not hear this node; look for a firewall or a wrong ucast line, or a key that it lacks',
  ],
  dead: ['warn', 'is dead: no heartbeat came in time'],
  left: ['info', 'has left'],
};

/** What the log says of an event, if anything. */
export function describeMembership(event: MembershipEvent): readonly [LogLevel, string] | undefined {
  switch (event.kind) {
    case 'log':
      return [event.level, event.message];
    case 'node': {
      const [level, news] = NODE_STATE_LINES[event.state];
      return [
        level,
        `node ${event.node} ${news}${event.legacy && event.state === 'active' ? ', and runs Heartbeat' : ''}`,
      ];
    }
    case 'link':
      return [
        event.up ? 'info' : 'warn',
        `link ${event.link} to ${event.node} is ${event.up ? 'up' : 'down'}`,
      ];
    case 'paused':
      return [
        'warn',
        `this node was silent for ${formatDuration(event.forMs)}, and others may have taken over`,
      ];
    default:
      return undefined;
  }
}
