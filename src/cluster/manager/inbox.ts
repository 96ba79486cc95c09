/** What the heartbeat's events and the other nodes' messages do to a manager's state. */
import type { MembershipEvent } from '../../model/membership.js';
import type { ResourceState } from '../../model/resource-state.js';
import { watchdogFences } from './fence-orders.js';
import { holdingOf } from './groups.js';
import type { Parts } from './parts.js';
import { mayRun, type Peer } from './peers.js';
import { decode, TOPIC, type FenceResult, type Message, type Note } from './protocol.js';

export function hear(parts: Parts, event: MembershipEvent): void {
  const { context, roster, survey } = parts;
  if (event.kind === 'node') nodeChanged(parts, event);
  else if (event.kind === 'note') roster.peer(event.node).note = decode<Note>(event.note);
  else if (event.kind === 'handover') survey.handedOver = event.hold;
  else if (event.kind === 'paused') wake(parts, event.forMs);
  else if (event.kind === 'message' && event.topic === TOPIC)
    receive(parts, roster.peer(event.from), decode(event.body));
  else if (event.kind === 'connectivity' || event.kind === 'incarnation') roster.refresh();
  else return;
  context.stir();
}

function nodeChanged(
  { context, roster, survey, executioner }: Parts,
  event: Extract<MembershipEvent, { kind: 'node' }>,
): void {
  const { node, state, was } = event;
  roster.nodeChanged(event);
  roster.refresh();
  // Until a real Heartbeat has said who holds what, this node keeps what it has and starts nothing more.
  if (survey.legacyPartner) survey.handedOver ??= holdingOf(survey.config, survey.state(), context.node);
  else survey.handedOver = undefined;
  if (state === 'active') {
    executioner.callOff(node);
    context.host.announce();
  }
  if (state !== 'active' && was !== 'active') return;
  context.host.alert(
    { kind: 'node', node, description: state === 'active' ? 'member' : 'lost' },
    survey.config,
  );
}

function wake({ context, roster, survey, election, custody, executioner }: Parts, silentForMs: number): void {
  const { properties } = survey;
  executioner.callOff();
  context.host.announce();
  // A node that finds itself running has not been fenced, so where devices fence there is no need to hurry.
  if (!properties.stonithEnabled || watchdogFences({ properties }, election)) custody.backdate(silentForMs);
  if (election.hasTieBreaker) roster.down.clear();
}

function receive(parts: Parts, peer: Peer, message: Message | undefined): void {
  const { context, roster, election, exchange, local } = parts;
  const { session, name } = peer;
  if (!session || session.condemned) return;
  if (!message)
    return context.host.log.error(`${name} speaks another version of the resource manager's protocol`);
  switch (message.kind) {
    case 'report': {
      const wasShared = ({ id }: ResourceState): boolean =>
        [peer.resources.get(id), local.records.get(id)].every((record) => record && mayRun(record));
      // The other node's claim to an address may be the last that the neighbours heard.
      if (message.changed.some((record) => !mayRun(record) && wasShared(record))) context.host.announce();
      return roster.takeReport(peer, session, message);
    }
    case 'order':
      session.obeyed = message.serial;
      if (election.follows !== name || message.tenure !== election.tenure) return;
      // After a pause, the order may be long out of date. The session is about to end.
      return context.host.heartbeat.isCurrent() ? parts.follower.obey(message.order) : undefined;
    case 'revision':
      return parts.replica.adopt(message.revision);
    case 'fenced':
      return noteFencing(parts, name, message);
    case 'answer':
      return exchange.answered(session, message.id, message.answer);
    case 'request': {
      const reply = exchange.afterReports((answer) => {
        if (peer.session === session) exchange.send(name, { kind: 'answer', id: message.id, answer });
      });
      if (election.leads) return parts.lead().take(message.request, reply);
      return reply({ refusal: 'the coordinator has changed; try again' });
    }
  }
}

export function noteFencing(
  { context, roster, survey, coordinator }: Parts,
  executor: string,
  result: FenceResult,
): void {
  const { host, node } = context;
  const { target, method, fenced, detail } = result;
  const description = `${method} of ${target} by ${executor} ${fenced ? 'succeeded through' : 'failed:'} ${detail}`;
  if (fenced) host.log.warn(description);
  if (executor === node)
    host.alert({ kind: 'fencing', node: target, method, fenced, description }, survey.config);
  coordinator?.fencing.hear(executor, result);
  if (fenced) roster.noteFenced(executor, result);
  context.stir();
}
