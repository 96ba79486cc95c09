import type { NodeState as Liveness } from '../../model/membership.js';
import type { ResourceState } from '../../model/resource-state.js';
import type { Note, Report } from './protocol.js';

/** What holds only for as long as two nodes stay `active` to each other. */
export class Session {
  /** Undefined until its first has come. */
  report: Report | undefined;
  /** The last report that it was sent, as text. */
  told: string | undefined;
  /** The serials of the last order to it and from it. */
  ordered = 0;
  obeyed = 0;
  /** The `revisionId` that it was last sent. */
  offered: string | undefined;
  /** It has been fenced, and only seems alive because deadtime has not passed. */
  condemned = false;
  private membership = { tenure: 0 };

  /** The same object for as long as the node has voted for nobody else. */
  seat(tenure: number): object {
    if (this.membership.tenure !== tenure) this.membership = { tenure };
    return this.membership;
  }
}

/** Another node, as this one knows it. */
export class Peer {
  liveness: Liveness = 'unknown';
  incarnation = 0;
  legacy = false;
  note: Note | undefined;
  session: Session | undefined;
  /** These two outlast the session, as the last that is known of a lost node. */
  lastReport: Report | undefined;
  resources = new Map<string, ResourceState>();

  constructor(readonly name: string) {}

  get isActive(): boolean {
    return this.session !== undefined && !this.session.condemned;
  }

  get report(): Report | undefined {
    return this.isActive ? this.session?.report : undefined;
  }

  /** A real Heartbeat that is heard. It takes no part in anything here, and is not to be taken over. */
  get isLegacyPartner(): boolean {
    return this.legacy && this.liveness !== 'dead' && this.liveness !== 'left';
  }

  votesFor(coordinator: string): boolean {
    return this.isActive && this.note?.follows === coordinator;
  }

  /** It votes for the coordinator, and its report shows all that earlier coordinators told it to do. */
  isMemberOf(coordinator: string): boolean {
    return (
      this.votesFor(coordinator) && this.report !== undefined && this.report.tenure === this.note?.tenure
    );
  }
}

/** Whether a resource runs, or may. */
export function mayRun({ role, pending }: ResourceState): boolean {
  return role !== 'Stopped' || pending === 'start';
}
