import type { RpcContract } from '../public/rpc.js';

export const NODE_RESTART: RpcContract = {
  proto: new URL('restart.proto', import.meta.url),
  service: 'ballast.v1.NodeRestart',
};

export type { BeginRequest__Output as BeginRequest } from './generated/ballast/v1/BeginRequest.js';
export type { BegunRestart__Output as BegunRestart } from './generated/ballast/v1/BegunRestart.js';
export type { OutcomeRequest__Output as OutcomeRequest } from './generated/ballast/v1/OutcomeRequest.js';
export type { RestartOutcome__Output as RestartOutcome } from './generated/ballast/v1/RestartOutcome.js';
