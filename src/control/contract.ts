import type { RpcContract } from './public/rpc.js';

export const CONTROL: RpcContract = {
  proto: new URL('control.proto', import.meta.url),
  service: 'ballast.v1.Control',
};

// The messages of control.proto as they are decoded: every field is there, and an unset message is null.
export type { Bgp__Output as Bgp } from './generated/ballast/v1/Bgp.js';
export type { BgpDrain__Output as BgpDrain } from './generated/ballast/v1/BgpDrain.js';
export type { BgpPeer__Output as BgpPeer } from './generated/ballast/v1/BgpPeer.js';
export type { BgpRoute__Output as BgpRoute } from './generated/ballast/v1/BgpRoute.js';
export type { Check__Output as Check } from './generated/ballast/v1/Check.js';
export type { Cluster__Output as Cluster } from './generated/ballast/v1/Cluster.js';
export type { Daemon__Output as Daemon } from './generated/ballast/v1/Daemon.js';
export type { Diagnosis__Output as Diagnosis } from './generated/ballast/v1/Diagnosis.js';
export type { DrainBgpRequest__Output as DrainBgpRequest } from './generated/ballast/v1/DrainBgpRequest.js';
export type { Event__Output as Event } from './generated/ballast/v1/Event.js';
export type { EventsRequest__Output as EventsRequest } from './generated/ballast/v1/EventsRequest.js';
export type { Finding__Output as Finding } from './generated/ballast/v1/Finding.js';
export type { Override__Output as Override } from './generated/ballast/v1/Override.js';
export type { OverrideReply__Output as OverrideReply } from './generated/ballast/v1/OverrideReply.js';
export type { OverrideRequest__Output as OverrideRequest } from './generated/ballast/v1/OverrideRequest.js';
export type { Pool__Output as Pool } from './generated/ballast/v1/Pool.js';
export type { Problem__Output as Problem } from './generated/ballast/v1/Problem.js';
export type { ReloadReply__Output as ReloadReply } from './generated/ballast/v1/ReloadReply.js';
export type { ResetBgpRequest__Output as ResetBgpRequest } from './generated/ballast/v1/ResetBgpRequest.js';
export type { Server__Output as Server } from './generated/ballast/v1/Server.js';
export type { ServerCounts__Output as ServerCounts } from './generated/ballast/v1/ServerCounts.js';
export type { Service__Output as Service } from './generated/ballast/v1/Service.js';
export type { Status__Output as Status } from './generated/ballast/v1/Status.js';
export type { StatusRequest__Output as StatusRequest } from './generated/ballast/v1/StatusRequest.js';
export type { TableService__Output as TablePart } from './generated/ballast/v1/TableService.js';
export type { Vrrp__Output as Vrrp } from './generated/ballast/v1/Vrrp.js';
export type { VrrpInstance__Output as VrrpInstance } from './generated/ballast/v1/VrrpInstance.js';
export type { VrrpRequest__Output as VrrpRequest } from './generated/ballast/v1/VrrpRequest.js';
