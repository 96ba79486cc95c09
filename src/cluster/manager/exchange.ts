import type { Context } from './host.js';
import type { LocalResources } from './local-resources.js';
import type { Peer, Session } from './peers.js';
import {
  encode,
  TOPIC,
  type Answer,
  type Message,
  type Order,
  type Reply,
  type Report,
  type Request,
} from './protocol.js';
import { isNewer, revisionId, type Revision } from './revision.js';

/** The messages that this node sends: its reports, orders, the configuration, and requests with their answers. */
export class Exchange {
  private lastRequest = 0;
  private readonly asked = new Map<number, { session: Session; reply: Reply }>();
  private answers: (() => void)[] = [];

  constructor(
    private readonly context: Context,
    private readonly peers: ReadonlyMap<string, Peer>,
  ) {}

  send(to: string | undefined, message: Message): void {
    this.context.host.heartbeat.send(to, TOPIC, encode(message));
  }

  order({ name, session, note }: Peer, order: Order): void {
    if (session && note)
      this.send(name, { kind: 'order', serial: ++session.ordered, tenure: note.tenure, order });
  }

  ask({ name, session }: Peer, request: Request, reply: Reply): void {
    if (!session) return reply({ refusal: 'a coordinator is being elected; try again' });
    this.asked.set(++this.lastRequest, { session, reply });
    this.send(name, { kind: 'request', id: this.lastRequest, request });
  }

  answered(session: Session, id: number, answer: Answer): void {
    const question = this.asked.get(id);
    if (question?.session !== session) return;
    this.asked.delete(id);
    this.afterReports(question.reply)(answer);
  }

  /** Without a session, all of them. */
  abandonQuestions(ended?: Session): void {
    for (const [id, { session }] of this.asked) {
      const refusal = 'the coordinator was lost before it answered; the request may yet take effect';
      if (session === (ended ?? session)) this.answered(session, id, { refusal });
    }
  }

  /** Whoever gets an answer must already see its effect. */
  afterReports(reply: Reply): Reply {
    return (answer) => {
      this.answers.push(() => reply(answer));
      this.context.stir();
    };
  }

  /** A coordinator and its voters bring each other up to date. */
  offer(revision: Revision, follows: string): void {
    for (const peer of this.peers.values()) {
      const { session, report, name } = peer;
      if (!session || !report || !(name === follows || peer.votesFor(this.context.node))) continue;
      const id = revisionId(revision.stamp);
      if (session.offered === id || !isNewer(revision.stamp, report.stamp)) continue;
      session.offered = id;
      this.send(name, { kind: 'revision', revision });
    }
  }

  publish(own: Report, local: LocalResources): void {
    const ids = [...local.takeChanges()];
    for (const { name, session } of this.peers.values()) {
      if (!session) continue;
      const report = { ...own, obeyed: session.obeyed };
      const told = JSON.stringify(report);
      if (told === session.told && ids.length === 0) continue;
      const changed =
        session.told === undefined
          ? [...local.records.values()]
          : ids.flatMap((id) => local.records.get(id) ?? []);
      session.told = told;
      this.send(name, {
        kind: 'report',
        report,
        changed,
        removed: ids.filter((id) => !local.records.has(id)),
      });
    }
    for (const answer of this.answers.splice(0)) answer();
  }
}
