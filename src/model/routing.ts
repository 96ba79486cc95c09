// Routes and rules of the kernel, as a file asks for them. The numbers are those of <linux/rtnetlink.h>.
import type { Family } from './address.js';
import type { Prefix } from './prefix.js';

export const ROUTE_TYPES = {
  unicast: 1,
  local: 2,
  blackhole: 6,
  unreachable: 7,
  prohibit: 8,
  throw: 9,
} as const;
export const RULE_ACTIONS = { lookup: 1, blackhole: 6, unreachable: 7, prohibit: 8 } as const;
export const SCOPES = { global: 0, site: 200, link: 253, host: 254, nowhere: 255 } as const;
export const TABLES = { default: 253, main: 254, local: 255 } as const;

export interface NextHop {
  readonly gateway?: string | undefined;
  readonly link?: string | undefined;
  readonly onLink?: boolean | undefined;
  /** Its share, in a route with several. */
  readonly weight?: number | undefined;
}

export interface WantedRoute {
  readonly type: keyof typeof ROUTE_TYPES;
  readonly destination: Prefix;
  readonly hops: readonly NextHop[];
  readonly table: number;
  readonly protocol: number;
  readonly source?: string | undefined;
  readonly metric?: number | undefined;
  readonly scope?: number | undefined;
  readonly mtu?: number | undefined;
  /** It goes after the routes with the same destination and metric, and not before them. */
  readonly appends?: boolean | undefined;
}

export interface WantedRule {
  readonly family: Family;
  readonly priority: number;
  readonly action: keyof typeof RULE_ACTIONS;
  readonly table: number;
  readonly protocol: number;
  readonly inverts?: boolean | undefined;
  readonly from?: Prefix | undefined;
  readonly to?: Prefix | undefined;
  readonly mark?: number | undefined;
  readonly markMask?: number | undefined;
  readonly inLink?: string | undefined;
  readonly outLink?: string | undefined;
}
