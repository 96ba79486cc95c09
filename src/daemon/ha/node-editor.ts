import ipaddr from 'ipaddr.js';
import { currentReport } from '../../cluster/manager/peers.js';
import type { ClusterView } from '../../cluster/manager/view.js';
import type { EditedNodes, NodeEdit } from '../../cluster/public/resource-manager.js';
import type { RunningHeartbeat } from '../../heartbeat/heartbeat.js';
import { isNodeName } from '../../heartbeat/public/ha-files.js';
import { systemClock as clock } from '../../linux/clock.js';
import { array, boolean, integer, object, optional, parseJson, string, variants } from '../../util/codec.js';
import type { Log } from '../../util/log.js';
import { errorMessage, excerpt } from '../../util/text.js';
import { prepareEdit } from './edit-ha-cf.js';
import type { NodeReloader } from './reload.js';

const TOPIC = 'node-editor';
const ANSWER_WITHIN_MS = 10_000;

type EditPhase = 'check' | 'write';
type EditorMessage =
  | { readonly kind: 'request'; readonly id: number; readonly edit: NodeEdit; readonly write: boolean }
  | { readonly kind: 'answer'; readonly id: number; readonly problem?: string };

const messageCodec = variants<EditorMessage>({
  request: object({
    id: integer,
    edit: object<NodeEdit>({ node: string, remove: boolean, addresses: array(string) }),
    write: boolean,
  }),
  answer: object({ id: integer, problem: optional(string) }),
});

export interface NodeEditorParts {
  readonly heartbeat: RunningHeartbeat;
  readonly reloader: NodeReloader;
  readonly log: Log;
  view(): ClusterView;
}

/**
 * Carries out `cluster node add` and `remove`: each running node edits its ha.cf and reloads, as an operator would.
 * The voter list then follows by its own rules, so an edit that reaches only some nodes is safe.
 */
export class NodeEditor {
  private readonly waiting = new Map<number, (problem: string | undefined) => void>();
  private lastId = 0;

  constructor(private readonly parts: NodeEditorParts) {
    parts.heartbeat.observe((event) => {
      if (event.kind === 'message' && event.topic === TOPIC) void this.receive(event.from, event.body);
    });
  }

  /** Nothing is written until every node has checked the edit. Rejects with a message for the user. */
  async editEverywhere(edit: NodeEdit): Promise<EditedNodes> {
    const view = this.parts.view();
    checkWords(edit);
    if (edit.remove) checkRemoval(edit.node, view);
    const peers = [...view.peers.values(), ...view.facts.membership.uncounted.values()];
    // A node of the first release would not answer.
    const reached = peers.filter((peer) => currentReport(peer)?.voters).map(({ name }) => name);
    const others = reached.filter((name) => name !== edit.node);
    // A node that is removed comes first, while the others still listen to it.
    const edited = [...reached.filter((name) => name === edit.node), ...others, view.node];
    const missed = [...view.peers.keys()].filter((name) => name !== edit.node && !reached.includes(name));
    for (const phase of ['check', 'write'] as const) {
      for (const name of edited) {
        const problem = await (name === view.node ? this.editHere(edit, phase) : this.ask(name, edit, phase));
        if (problem === undefined) continue;
        const outcome = phase === 'check' ? 'nothing was changed' : 'run the command again to finish';
        throw new Error(`on ${name}: ${problem}; ${outcome}`);
      }
    }
    return { edited: edited.toSorted(), missed };
  }

  /** Resolves to the reason why it cannot be done, if there is one. */
  private async editHere(edit: NodeEdit, phase: EditPhase): Promise<string | undefined> {
    const { heartbeat, reloader, log } = this.parts;
    try {
      checkWords(edit);
      if (edit.remove && edit.node === heartbeat.node) checkHandover(this.parts.view());
      const known = Object.entries(heartbeat.status().nodesByHost ?? {});
      const taken = known.find(([host, node]) => node !== edit.node && edit.addresses.includes(host));
      if (edit.remove && taken) return `${taken[0]} is the address of ${taken[1]}, not of ${edit.node}`;
      const heardFrom = known
        .filter(([, node]) => edit.remove && node === edit.node)
        .map(([host]) => host.toLowerCase());
      const addresses = [...edit.addresses, ...heardFrom];
      const write = await prepareEdit(reloader.inForce.directory, { ...edit, addresses });
      if (phase === 'check') return undefined;
      await write();
      if (edit.remove && edit.node === heartbeat.node) {
        log.warn('this node is being removed from the cluster, and stops');
        // The answer goes out first.
        setImmediate(() => process.kill(process.pid, 'SIGTERM'));
        return undefined;
      }
      await reloader.reload(`cluster node ${edit.remove ? 'remove' : 'add'}`);
      if (edit.remove) heartbeat.reconfigure(reloader.inForce, edit.node);
      const isInForce = reloader.inForce.config.nodes.includes(edit.node) !== edit.remove;
      return isInForce ? undefined : 'ha.cf was written, but the reload was refused';
    } catch (error) {
      return errorMessage(error);
    }
  }

  private ask(node: string, edit: NodeEdit, phase: EditPhase): Promise<string | undefined> {
    const id = ++this.lastId;
    return new Promise((resolve) => {
      const finish = (problem: string | undefined): void => {
        timeout.cancel();
        this.waiting.delete(id);
        resolve(problem);
      };
      const timeout = clock.after(ANSWER_WITHIN_MS, () => finish('no answer came'));
      this.waiting.set(id, finish);
      this.send(node, { kind: 'request', id, edit, write: phase === 'write' });
    });
  }

  private async receive(from: string, body: string): Promise<void> {
    let message: EditorMessage;
    try {
      message = messageCodec.decode(parseJson(body));
    } catch (error) {
      return this.parts.log.error(`cannot read a message from ${from}: ${errorMessage(error)}`);
    }
    if (message.kind === 'answer') return this.waiting.get(message.id)?.(message.problem);
    const problem = await this.editHere(message.edit, message.write ? 'write' : 'check');
    this.send(from, { kind: 'answer', id: message.id, problem });
  }

  private send(to: string, message: EditorMessage): void {
    this.parts.heartbeat.send(to, TOPIC, JSON.stringify(messageCodec.encode(message)));
  }
}

/** These words are written into ha.cf, where a line can run a program. */
function checkWords({ node, addresses }: NodeEdit): void {
  const isHost = (word: string): boolean =>
    isNodeName(word) || (ipaddr.isValid(word) && /^[\w:.]+$/.test(word));
  const wrong = isNodeName(node) ? addresses.find((word) => !isHost(word)) : node;
  if (wrong !== undefined) throw new Error(`"${excerpt(wrong)}" is neither a host name nor an address`);
}

/** The daemon would leave an unmanaged resource running, and its ha.cf would not let it start again to stop it. */
function checkHandover({ node, facts }: ClusterView): void {
  const [unmanaged] = facts.leftRunning.find((entry) => entry.node === node)?.resources ?? [];
  if (!unmanaged) return;
  throw new Error(`${unmanaged.id} is unmanaged and would stay running; end the maintenance, or manage it`);
}

function checkRemoval(name: string, { node, reports, facts }: ClusterView): void {
  if (name === node) throw new Error(`${name} cannot remove itself; run this on a node that stays`);
  // The node may have the only copy of the configuration that is wanted.
  if (facts.conflicts.notice !== undefined) throw new Error(facts.conflicts.notice);
  const staying = facts.voters.list.voters.filter((voter) => voter !== name);
  const absent = staying.filter((voter) => !reports.has(voter));
  if (reports.has(name) && 2 * absent.length >= staying.length)
    throw new Error(`without ${name} there would be no quorum; start or remove ${absent.join(', ')} first`);
}
