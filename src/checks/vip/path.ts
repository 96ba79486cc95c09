import { encodeSocketAddress, setSocketOption, SOL_SOCKET, sys } from '../../linux/socket.js';
import { familyOf, formatEndpoint, type Endpoint } from '../../model/address.js';
import { errorMessage } from '../../util/text.js';
import type { Attempt, Prober } from '../attempt.js';
import type { Steering } from '../target.js';
import type { CheckRunnerDependencies } from '../runtime.js';
import { CheckError, fail, inconclusive, localFailure, resultOfError, type ProbeResult } from '../result.js';
import type { MarkService } from './mark-service.js';
import { admitReplies, sourceToward } from './return-path.js';
import type { SourcePorts } from './source-ports.js';

// From <asm-generic/socket.h>.
const SO_MARK = 36;
const PATH_REPAIRED = inconclusive('the path through the service address had to be repaired');

export interface VipPathOwner {
  readonly dependencies: CheckRunnerDependencies;
  /** A mark that leads to this server already, or nowhere yet. */
  claimMark(): MarkService;
  portsToward(target: Endpoint): SourcePorts;
}

/** The path that clients' packets take to one server, for checks to take too. */
export class VipPath implements Steering {
  private service: MarkService | undefined;
  private source: string | undefined;
  private repairs = 0;
  /** Whether this process put the mark in the table. */
  private created = false;

  constructor(
    private readonly address: string,
    private readonly owner: VipPathOwner,
  ) {}

  steer(fd: number, target: Endpoint, isStream: boolean): () => void {
    const { service, source } = this;
    if (!service || source === undefined) throw new CheckError(PATH_REPAIRED);
    setSocketOption(fd, SOL_SOCKET, SO_MARK, service.mark);
    // Without a bind, the kernel would send from the service address, and the server would answer itself.
    const bind = (port: number): boolean => {
      const from = encodeSocketAddress({ address: source, port });
      return sys.bind(fd, from, from.length) === 0;
    };
    if (!isStream && bind(0)) return () => undefined;
    const ports = this.owner.portsToward(target);
    const port = ports.take(bind);
    if (port === undefined)
      throw localFailure(`no source port is free for checks to ${formatEndpoint(target)}`);
    return () => ports.release(port);
  }

  /** Runs a check along the path. A failure counts only if the path was intact from start to end. */
  run(prober: Prober, attempt: Attempt): void {
    const { target } = attempt.context;
    this.repair(target, this.source === undefined);
    const { repairs } = this;
    attempt.delegate(prober, attempt.timeoutMs, (result) =>
      attempt.finish(result.outcome === 'pass' ? result : this.verifyPath(result, target, repairs)),
    );
  }

  /** With `onlyIfCreated`, a mark that was found in the table stays, as a daemon may be using it. */
  remove(onlyIfCreated: boolean): void {
    if (onlyIfCreated && !this.created) return;
    try {
      if (this.service?.inspect() !== 'foreign') this.service?.delete();
    } catch (error) {
      this.owner.dependencies.log.warn(
        `cannot delete the firewall mark for ${this.address}: ${errorMessage(error)}`,
      );
    }
  }

  private verifyPath(result: ProbeResult, target: Endpoint, repairsBefore: number): ProbeResult {
    try {
      this.repair(target, true);
    } catch (error) {
      return resultOfError(error);
    }
    if (result.outcome === 'inconclusive') return result;
    return this.repairs === repairsBefore
      ? fail(`${result.reason}, through ${formatEndpoint(target)}`)
      : PATH_REPAIRED;
  }

  /** Without the mark's service, IPVS would balance the check like any request, to any server. */
  private repair(target: Endpoint, thoroughly: boolean): void {
    const source = thoroughly ? sourceToward(this.address) : this.source;
    try {
      let state = this.service?.inspect();
      if (!this.service || state === 'foreign') state = (this.service = this.owner.claimMark()).inspect();
      if (state !== 'intact') {
        this.repairs++;
        this.created = true;
        this.service.create();
      }
      if (!thoroughly) return;
      const admitted = familyOf(this.address) === 6 || admitReplies(this.address, this.owner.dependencies);
      // A standby, which lacks the service address, needs some route to it.
      sourceToward(target.address);
      if (!admitted || source !== this.source) this.repairs++;
      this.source = source;
    } catch (error) {
      if (thoroughly) this.source = undefined;
      if (error instanceof CheckError) throw error;
      throw localFailure(`cannot check through ${formatEndpoint(target)}: ${errorMessage(error)}`);
    }
  }
}
