import type { RpcContract } from '../public/rpc.js';

export const RESOURCE_MANAGER: RpcContract = {
  proto: new URL('manager.proto', import.meta.url),
  service: 'ballast.v1.ResourceManager',
};

export type { AttributeRequest__Output as AttributeRequest } from './generated/ballast/v1/AttributeRequest.js';
export type { Completion__Output as Completion } from './generated/ballast/v1/Completion.js';
export type { ConfigChange__Output as ConfigChange } from './generated/ballast/v1/ConfigChange.js';
export type { FenceRequest__Output as FenceRequest } from './generated/ballast/v1/FenceRequest.js';
export type { HandOverRequest__Output as HandOverRequest } from './generated/ballast/v1/HandOverRequest.js';
export type { KeepRequest__Output as KeepRequest } from './generated/ballast/v1/KeepRequest.js';
export type { NodeAttributes__Output as NodeAttributes } from './generated/ballast/v1/NodeAttributes.js';
export type { Selection__Output as Selection } from './generated/ballast/v1/Selection.js';
export type { SettleRequest__Output as SettleRequest } from './generated/ballast/v1/SettleRequest.js';
export type { Snapshot__Output as Snapshot } from './generated/ballast/v1/Snapshot.js';
