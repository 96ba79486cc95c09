import type { VirtualRouter } from './router.js';

/** A router, with what its trackers and its link say of it. */
export interface GroupMember {
  readonly router: VirtualRouter;
  readonly fault: string | undefined;
  /** What it waits for before it joins the election. */
  readonly awaited: string | undefined;
}

/**
 * Brings the members of a sync group into one state, after any of them has had an input. An instance that is in no
 * group is a group of one. One fault is the fault of all, one that steps down takes the others with it, and they
 * become master only when all are due.
 */
export function settleGroup(members: readonly GroupMember[], now: number): void {
  const routers = members.map(({ router }) => router);
  const faulty = members.find(({ fault }) => fault !== undefined);
  if (faulty) {
    const shared = `${faulty.router.instance.name} of its sync group has a fault`;
    for (const { router, fault } of members) router.withdraw('fault', fault ?? shared);
    return;
  }
  const hasMaster = routers.some(({ state }) => state === 'master');
  const waiting = members.find(({ router, awaited }) => awaited !== undefined && isOutside(router));
  if (waiting) {
    for (const router of routers) if (isOutside(router)) router.reason = `waiting for ${waiting.awaited}`;
    if (!hasMaster) return;
  }
  for (const { router, awaited } of members) {
    const isOut = router.state === 'fault' || (router.state === 'init' && awaited === undefined);
    // A reload has added it to a group that is serving.
    if (isOut && hasMaster) router.becomeMaster('its sync group is master', now);
    else if (isOut) router.stand(now);
  }
  if (routers.some(({ awaitsSuccessor }) => awaitsSuccessor)) return returnIfNoSuccessor(routers, now);
  if (hasMaster) followFirstBackup(routers, now);
  takeOverIfAllAreDue(routers, now);
}

/** In a handover, each waits for its own successor. If one finds none, all return, or its addresses would be nowhere. */
function returnIfNoSuccessor(routers: readonly VirtualRouter[], now: number): void {
  const leaving = routers.filter(({ awaitsSuccessor }) => awaitsSuccessor);
  if (leaving.some(({ dueReason }) => dueReason === undefined)) return;
  const shared = `no other node took over ${leaving[0]?.instance.name} of its sync group`;
  for (const router of routers)
    if (router.state !== 'init') router.becomeMaster(router.dueReason ?? shared, now);
}

/** Whether it has yet to join the election. */
function isOutside({ state }: VirtualRouter): boolean {
  return state === 'init' || state === 'fault';
}

function followFirstBackup(routers: readonly VirtualRouter[], now: number): void {
  const backup = routers.find(({ state }) => state === 'backup');
  if (!backup) return;
  for (const router of routers)
    if (router.state === 'master')
      router.becomeBackup(`${backup.instance.name} of its sync group is backup`, now);
}

function takeOverIfAllAreDue(routers: readonly VirtualRouter[], now: number): void {
  const undue = routers.find(({ dueReason }) => dueReason === undefined);
  for (const router of routers) {
    const { dueReason, state } = router;
    if (dueReason === undefined) continue;
    if (!undue) router.becomeMaster(dueReason, now);
    // It cannot keep addresses that it may never get to advertise.
    else if (state === 'init' && undue.master) router.becomeBackup('its sync group is backup', now);
    else router.reason = `${dueReason}, but it waits for ${undue.instance.name} of its sync group`;
  }
}
