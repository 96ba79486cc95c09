import type { ClusterState } from './resource-state.js';
import type { ClusterConfig } from './resources.js';

export interface ClusterSnapshot {
  /** The node that answered, and its wall time. */
  readonly node: string;
  readonly now: number;
  /** A configuration that comes from haresources is changed by editing that file. */
  readonly source: 'haresources' | 'commands';
  /** Grows with every change of `config`. */
  readonly version: number;
  /** Lists every node of the cluster, and includes the passwords of devices. */
  readonly config: ClusterConfig;
  /** `config` conflicts with the one in force, so it does not say what the cluster will do. */
  readonly dissenting?: boolean;
  readonly state: ClusterState;
  /** What placement cannot know and `status` should say: failed fencing, a configuration set aside. */
  readonly notices: readonly string[];
}

/** Everything, unless narrowed. `resource` may be a group or a clone. */
export interface ResourceSelection {
  readonly resource?: string;
  readonly node?: string;
}

export interface ChangeOptions {
  /** The configuration comes from a backup, so it may replace one that no node can read. */
  readonly restores?: boolean;
}

/** A node to put in ha.cf, or to take out. */
export interface NodeEdit {
  readonly node: string;
  readonly remove: boolean;
  /** Of a node that is added, one for each link that has ucast lines. Of one that is removed, any that are known. */
  readonly addresses: readonly string[];
}

export interface EditedNodes {
  /** The nodes whose ha.cf is now as asked. */
  readonly edited: readonly string[];
  /** The nodes that are not running, or are too old to edit it. */
  readonly missed: readonly string[];
}

/** How commands reach a running cluster. A refusal is a rejection whose message is fit for the user. */
export interface ResourceManager {
  snapshot(): Promise<ClusterSnapshot>;
  /** Resolves once the change is acknowledged; to false, with nothing changed, if `version` is not the latest. */
  replaceConfig(config: ClusterConfig, version: number, options?: ChangeOptions): Promise<boolean>;
  /** Settles a conflict. Resolves once the nodes whose configuration conflicts with this node's have taken that one. */
  keepConfig(node: string): Promise<void>;
  /** Forgets failures and fail counts. */
  cleanup(selection: ResourceSelection): Promise<void>;
  /** Forgets all that is known, so that the resources are probed again. */
  refresh(selection: ResourceSelection): Promise<void>;
  /** Sets `ResourceState.restart` wherever the resource is active. */
  restart(selection: ResourceSelection): Promise<void>;
  /** Resolves once a device has confirmed it. The default method is the property `stonith-action`. */
  fence(node: string, method?: 'reboot' | 'off'): Promise<void>;
  /** Records the operator's confirmation that a lost node is off. */
  confirmFenced(node: string): Promise<void>;
  /** Has every running node edit its ha.cf and reload. A node that is removed stops. */
  editNodes(edit: NodeEdit): Promise<EditedNodes>;
  /** Resolves once all earlier changes have been acted on and no action is left; to false on a timeout. */
  settled(timeoutMs: number): Promise<boolean>;
  close(): void;
}
