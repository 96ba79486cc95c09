import { CLIENT_LIMITS, type ClientBus, type ClientEvent } from '../../heartbeat/public/clients.js';
import type { HaConfig } from '../../heartbeat/public/ha-files.js';
import { nodeStatusWord, type HeartbeatStatus, type Holding } from '../../heartbeat/public/types.js';
import type { Clock } from '../../util/clock.js';
import { RpcError, type RpcCall, type RpcService } from '../public/rpc.js';
import { authorize } from './apiauth.js';
import {
  HEARTBEAT,
  type HeartbeatNode,
  type HeartbeatView,
  type SendReply,
  type SendRequest,
  type SignOnRequest,
  type ViewRequest,
} from './contract.js';

const DEFAULT_TTL_MS = 10_000;
const LONGEST_TYPE = 64;

export interface HeartbeatServiceParts {
  readonly config: HaConfig;
  readonly clock: Clock;
  readonly bus: ClientBus;
  status(): HeartbeatStatus;
  /** Undefined without haresources. */
  holding(): Holding | 'transition' | undefined;
}

export function heartbeatService(parts: HeartbeatServiceParts): RpcService {
  // apiauth authorizes each call, so the lowest role of the control API is enough.
  const role = 'read-only';
  return {
    ...HEARTBEAT,
    methods: {
      GetView: { role, call: (request: ViewRequest, call) => view(parts, request, call) },
      SignOn: { role, stream: (request: SignOnRequest, call) => signOn(parts, request, call) },
      Send: { role, call: (request: SendRequest, call) => send(parts, request, call) },
    },
  };
}

async function view(
  parts: HeartbeatServiceParts,
  request: ViewRequest,
  { caller }: RpcCall,
): Promise<HeartbeatView> {
  const { apiauth, keepaliveMs, deadtimeMs, parameters } = parts.config;
  await authorize(apiauth, caller, request.client, 'read');
  const { node, members, pings } = parts.status();
  const nodes: HeartbeatNode[] = [
    ...members.map(({ name, state, links, facts, differingFiles }) => ({
      name,
      type: 'normal',
      status: nodeStatusWord(state),
      machine: facts ?? null,
      links: links.map((link) => ({ name: link.name, status: link.up ? 'up' : 'dead' })),
      differingFiles: [...differingFiles],
      clientOnline: parts.bus.isOnline(name, request.askAboutClient),
    })),
    ...pings.map(({ name, up }) => ({
      name,
      type: 'ping',
      status: up ? 'ping' : 'dead',
      links: [{ name, status: up ? 'up' : 'dead' }],
      machine: null,
      differingFiles: [],
      clientOnline: false,
    })),
  ];
  const resources = parts.holding() ?? '';
  return { node, nodes, keepaliveMs, deadtimeMs, parameters: Object.fromEntries(parameters), resources };
}

async function* signOn(
  parts: HeartbeatServiceParts,
  { client }: SignOnRequest,
  call: RpcCall,
): AsyncGenerator<object> {
  const { config, bus, clock } = parts;
  await authorize(config.apiauth, call.caller, client, client === '' ? 'read' : 'send');
  const queue: ClientEvent[] = [];
  let overflowed = false;
  let wake = (): void => undefined;
  call.signal.addEventListener('abort', () => wake());
  const subscription = bus.signOn(client || undefined, (event) => {
    overflowed ||= queue.length > 2 * CLIENT_LIMITS.waiting;
    if (!overflowed) queue.push(event);
    wake();
  });
  try {
    yield { kind: 'signed-on', node: parts.status().node };
    while (!call.signal.aborted) {
      const event = queue.shift();
      if (!event && overflowed) throw new RpcError('RESOURCE_EXHAUSTED', 'the client fell too far behind');
      if (!event) await new Promise<void>((resolve) => (wake = resolve));
      else if (event.kind !== 'message' || event.expiresAt >= clock.now()) yield event;
    }
  } finally {
    subscription.stop();
  }
}

async function send(
  { config, bus }: HeartbeatServiceParts,
  request: SendRequest,
  { caller }: RpcCall,
): Promise<SendReply> {
  const { client, destination, type, json } = request;
  await authorize(config.apiauth, caller, client, 'send');
  const problem = problemWith(request);
  if (problem !== undefined) throw new RpcError('INVALID_ARGUMENT', problem);
  const ttlMs = request.ttlMs || DEFAULT_TTL_MS;
  return { id: bus.send(client, { destination: destination.toLowerCase(), type, json, ttlMs }) };
}

function problemWith({ type, json, ttlMs }: SendRequest): string | undefined {
  if (type.length > LONGEST_TYPE) return `a type has at most ${LONGEST_TYPE} characters`;
  if (ttlMs > CLIENT_LIMITS.ttlMs) return 'the time to live is at most an hour';
  if (Buffer.byteLength(json) > CLIENT_LIMITS.messageBytes)
    return `a message has at most ${CLIENT_LIMITS.messageBytes} bytes`;
  try {
    JSON.parse(json);
    return undefined;
  } catch {
    return 'the message is not JSON';
  }
}
