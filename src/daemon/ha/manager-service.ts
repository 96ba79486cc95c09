import type { Manager } from '../../cluster/manager/manager.js';
import type { Request, Upkeep } from '../../cluster/manager/protocol.js';
import { place } from '../../cluster/placement/place.js';
import { validateConfig } from '../../cluster/placement/validate.js';
import { RESOURCE_MANAGER } from '../../control/manager/contract.js';
import type {
  AttributeRequest,
  Completion,
  ConfigChange,
  FenceRequest,
} from '../../control/manager/contract.js';
import type {
  HandOverRequest,
  NodeAttributes,
  Selection,
  SettleRequest,
  Snapshot,
} from '../../control/manager/contract.js';
import type { Log } from '../../model/log.js';
import type { ClusterSnapshot } from '../../model/resource-manager.js';
import { isSecretParameter, type ClusterConfig } from '../../model/resources.js';
import { RpcError, type RpcCall, type RpcMethod, type RpcService } from '../../model/rpc.js';
import { excerpt } from '../../model/text.js';

/** ballast.v1.ResourceManager. */
export function managerService(
  manager: Manager,
  node: string,
  log: Log,
  moreNotices: () => string[] = () => [],
): RpcService {
  const ask = (request: Request): Promise<Completion> =>
    new Promise((resolve, reject) =>
      manager.request(request, (answer) =>
        'refusal' in answer ? reject(new RpcError('FAILED_PRECONDITION', answer.refusal)) : resolve(answer),
      ),
    );
  const note = ({ caller }: RpcCall, what: string): void => log.info(`${caller.name} asks for ${what}`);
  const admin = <Given>(call: (request: Given, call: RpcCall) => Promise<object> | object): RpcMethod => ({
    role: 'admin',
    call,
  });
  const upkeep = (kind: Upkeep): RpcMethod =>
    admin((selection: Selection, call) => {
      const [resource, where] = [selection.resource || undefined, selection.node || undefined];
      note(call, `a ${kind} of ${resource ?? 'all resources'} on ${where ?? 'all nodes'}`);
      return ask({ kind, resource, node: where });
    });
  return {
    ...RESOURCE_MANAGER,
    methods: {
      GetSnapshot: {
        role: 'read-only',
        call(_: object, { caller }: RpcCall): Snapshot {
          const { basis, notices, ...rest } = manager.snapshot();
          const snapshot = { ...rest, notices: [...notices, ...moreNotices()] };
          return {
            basis,
            json: JSON.stringify(snapshot, caller.role === 'admin' ? undefined : withoutSecrets),
          };
        },
      },
      ReplaceConfig: admin(({ json, basis }: ConfigChange, call) => {
        const config = checkedConfig(json, manager.snapshot());
        note(call, 'a change of the configuration');
        return ask({ kind: 'change', config, basis });
      }),
      Cleanup: upkeep('cleanup'),
      Refresh: upkeep('refresh'),
      Restart: upkeep('restart'),
      Fence: admin(({ node: target, method }: FenceRequest, call) => {
        note(call, `the fencing of ${target}`);
        return ask({
          kind: 'fence',
          node: target,
          method: method === '' ? undefined : among(method, ['reboot', 'off'] as const),
        });
      }),
      ConfirmFenced: admin(({ node: target }: FenceRequest, call) => {
        note(call, `${target} to be taken for off`);
        return ask({ kind: 'confirm', node: target });
      }),
      AwaitSettled: {
        role: 'read-only',
        call: ({ timeoutMs }: SettleRequest) => ask({ kind: 'settle', timeoutMs }),
      },
      HandOver: admin(({ take, groups }: HandOverRequest, call) => {
        const kind = take ? 'takeover' : 'standby';
        note(call, `a ${kind} of ${groups} resources`);
        const refusal = manager.handOver({ kind, groups: among(groups, ['all', 'local', 'foreign']) });
        if (refusal !== undefined) throw new RpcError('FAILED_PRECONDITION', refusal);
        return { done: true };
      }),
      GetAttributes: {
        role: 'read-only',
        call(selection: Selection): NodeAttributes {
          const name = selection.node || node;
          const values = manager.attributesOf(name);
          if (!values) throw new RpcError('NOT_FOUND', `${excerpt(name)} is not online`);
          return { node: name, values };
        },
      },
      SetAttribute: admin(({ node: where, name, value, remove, dampenMs }: AttributeRequest) =>
        ask({
          kind: 'attribute',
          node: where || node,
          name,
          ...(!remove && { value }),
          ...(dampenMs >= 0 && { dampenMs }),
        }),
      ),
    },
  };
}

function among<Word extends string>(text: string, words: readonly Word[]): Word {
  const word = words.find((each) => each === text);
  if (word === undefined)
    throw new RpcError('INVALID_ARGUMENT', `"${excerpt(text)}" is not one of ${words.join(', ')}`);
  return word;
}

/** A digest would let a password be guessed, and the later arguments of a haresources script may be passwords. */
function withoutSecrets(this: unknown, key: string, value: unknown): unknown {
  if (key === 'digest') return undefined;
  const secret = isSecretParameter(key) || (Number(key) > 1 && !Array.isArray(this));
  return secret && typeof value === 'string' ? '***' : value;
}

function checkedConfig(json: string, { state, now }: ClusterSnapshot): ClusterConfig {
  let config: ClusterConfig;
  let problems: string[];
  try {
    config = JSON.parse(json) as ClusterConfig;
    problems = validateConfig(config);
    // What cannot be placed must never reach a coordinator.
    if (problems.length === 0) place(config, state, now);
  } catch {
    throw new RpcError('INVALID_ARGUMENT', 'that is not the configuration of a cluster');
  }
  if (problems.length > 0) throw new RpcError('INVALID_ARGUMENT', problems.join('\n'));
  return config;
}
