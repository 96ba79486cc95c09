import type { RpcContract } from '../public/rpc.js';

export const HEARTBEAT: RpcContract = {
  proto: new URL('heartbeat.proto', import.meta.url),
  service: 'ballast.v1.Heartbeat',
};

export type { HeartbeatEvent__Output as WireEvent } from './generated/ballast/v1/HeartbeatEvent.js';
export type { HeartbeatNode__Output as HeartbeatNode } from './generated/ballast/v1/HeartbeatNode.js';
export type { SendReply__Output as SendReply } from './generated/ballast/v1/SendReply.js';
export type { SendRequest__Output as SendRequest } from './generated/ballast/v1/SendRequest.js';
export type { SignOnRequest__Output as SignOnRequest } from './generated/ballast/v1/SignOnRequest.js';
export type { View__Output as HeartbeatView } from './generated/ballast/v1/View.js';
export type { ViewRequest__Output as ViewRequest } from './generated/ballast/v1/ViewRequest.js';
