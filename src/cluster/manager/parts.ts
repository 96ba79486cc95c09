import type { ClusterConfig } from '../../model/resources.js';
import { Coordinator } from './coordinator.js';
import { Custody } from './custody.js';
import { Election } from './election.js';
import { Exchange } from './exchange.js';
import { Executioner } from './executioner.js';
import { Follower } from './follower.js';
import type { Context } from './host.js';
import { LocalResources } from './local-resources.js';
import type { FenceResult } from './protocol.js';
import { Replica } from './replica.js';
import type { Stored } from './revision.js';
import { Roster } from './roster.js';
import { Survey } from './survey.js';

export interface Beginnings {
  readonly stored: Stored;
  /** The translation of that file. Without it, the configuration is the stored one. */
  readonly haresources: ClusterConfig | undefined;
}

/** The state of one node's manager. The parts that draw on several of the others are given the whole. */
export class Parts {
  readonly roster: Roster;
  readonly election: Election;
  readonly replica: Replica;
  readonly local: LocalResources;
  readonly custody: Custody;
  readonly exchange: Exchange;
  readonly executioner: Executioner;
  readonly survey: Survey;
  readonly follower = new Follower(this);
  /** Set while this node coordinates. */
  coordinator: Coordinator | undefined;

  constructor(
    readonly context: Context,
    { stored, haresources }: Beginnings,
    onFenceResult: (result: FenceResult) => void,
  ) {
    this.roster = new Roster(context, (session) => {
      this.exchange.abandonQuestions(session);
      // As with Heartbeat, a standby lasts until the membership changes.
      this.follower.pins = [];
    });
    this.election = new Election(context, this.roster);
    this.replica = new Replica(context, stored);
    this.local = new LocalResources(context, () => this.survey.config);
    this.custody = new Custody(context, this.local, (reason) => this.follower.resetSelf(reason));
    this.exchange = new Exchange(context, this.roster.peers);
    this.executioner = new Executioner(context, onFenceResult);
    this.survey = new Survey(this, haresources);
  }

  lead(): Coordinator {
    return (this.coordinator ??= new Coordinator(this));
  }
}
