import type { ManagerDriver } from '../../cluster/manager/driver.js';
import type { OperatorRequest } from '../../cluster/manager/input-output.js';
import type { ResourceCommandKind } from '../../cluster/manager/protocol.js';
import { snapshotOf } from '../../cluster/manager/status.js';
import { readClusterConfig } from '../../cluster/manager/wire.js';
import { place } from '../../cluster/placement/place.js';
import { newUnsafeSettings } from '../../cluster/placement/unsafe.js';
import { validateConfig } from '../../cluster/placement/validate.js';
import type { ClusterSnapshot, NodeEdit } from '../../cluster/public/resource-manager.js';
import { isSecretParameter, type ClusterConfig } from '../../cluster/public/resources.js';
import {
  RESOURCE_MANAGER,
  type AttributeRequest,
  type Completion,
  type ConfigChange,
  type FenceRequest,
  type HandOverRequest,
  type KeepRequest,
  type NodeAttributes,
  type Selection,
  type SettleRequest,
  type Snapshot,
} from '../../control/manager/contract.js';
import { RpcError, type RpcCall, type RpcMethod, type RpcService } from '../../control/public/rpc.js';
import type { Log } from '../../util/log.js';
import { errorMessage, excerpt } from '../../util/text.js';
import type { NodeEditor } from './node-editor.js';

/** ballast.v1.ResourceManager. */
export function managerService(
  manager: ManagerDriver,
  node: string,
  log: Log,
  editor: NodeEditor,
  moreNotices: () => string[] = () => [],
): RpcService {
  const ask = (request: OperatorRequest): Promise<Completion> =>
    new Promise((resolve, reject) =>
      manager.request(request, (answer) =>
        'refusal' in answer ? reject(new RpcError('FAILED_PRECONDITION', answer.refusal)) : resolve(answer),
      ),
    );
  const logCall = ({ caller }: RpcCall, what: string): void => log.info(`${caller.name} asks for ${what}`);
  const admin = <Given>(call: (request: Given, call: RpcCall) => Promise<object> | object): RpcMethod => ({
    role: 'admin',
    call,
  });
  const resourceCommand = (kind: ResourceCommandKind): RpcMethod =>
    admin((selection: Selection, call) => {
      const [resource, where] = [selection.resource || undefined, selection.node || undefined];
      logCall(call, `a ${kind} of ${resource ?? 'all resources'} on ${where ?? 'all nodes'}`);
      return ask({ kind, resource, node: where });
    });
  return {
    ...RESOURCE_MANAGER,
    methods: {
      GetSnapshot: {
        role: 'read-only',
        call(_: object, { caller }: RpcCall): Snapshot {
          const { baseVersion, notices, ...rest } = snapshotOf(manager.view());
          const snapshot = { ...rest, notices: [...notices, ...moreNotices()] };
          return {
            basis: baseVersion,
            json: JSON.stringify(snapshot, caller.role === 'admin' ? undefined : withoutSecrets),
          };
        },
      },
      ReplaceConfig: admin(({ json, basis, restores }: ConfigChange, call) => {
        const config = checkedConfig(json, snapshotOf(manager.view()), restores);
        logCall(call, 'a change of the configuration');
        return ask({ kind: 'change', config, baseVersion: basis, ...(restores && { restores }) });
      }),
      KeepConfig: admin(({ node: kept }: KeepRequest, call) => {
        logCall(call, `the configuration of ${excerpt(kept)} to be kept`);
        return ask({ kind: 'keep', node: kept });
      }),
      Cleanup: resourceCommand('cleanup'),
      Refresh: resourceCommand('refresh'),
      Restart: resourceCommand('restart'),
      Fence: admin(({ node: target, method }: FenceRequest, call) => {
        logCall(call, `the fencing of ${target}`);
        return ask({
          kind: 'fence',
          node: target,
          method: method === '' ? undefined : among(method, ['reboot', 'off'] as const),
        });
      }),
      ConfirmFenced: admin(({ node: target }: FenceRequest, call) => {
        logCall(call, `${target} to be treated as fenced`);
        return ask({ kind: 'confirm', node: target });
      }),
      EditNodes: admin(({ node: target, remove, addresses }: NodeEdit, call) => {
        logCall(call, `${excerpt(target)} to be ${remove ? 'removed' : 'added'}`);
        return editor
          .editEverywhere({ node: target.toLowerCase(), remove, addresses })
          .catch((error: unknown) => {
            throw new RpcError('FAILED_PRECONDITION', errorMessage(error));
          });
      }),
      AwaitSettled: {
        role: 'read-only',
        call: ({ timeoutMs }: SettleRequest) => ask({ kind: 'settle', timeoutMs }),
      },
      HandOver: admin(({ take, groups }: HandOverRequest, call) => {
        const kind = take ? 'takeover' : 'standby';
        logCall(call, `a ${kind} of ${groups} resources`);
        return ask({ kind, groups: among(groups, ['all', 'local', 'foreign']) });
      }),
      GetAttributes: {
        role: 'read-only',
        call(selection: Selection): NodeAttributes {
          const name = selection.node || node;
          const values = manager.view().reports.get(name)?.attributes;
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

function checkedConfig(
  json: string,
  { config: current, state, now }: ClusterSnapshot,
  restores: boolean,
): ClusterConfig {
  let config: ClusterConfig;
  let problems: string[];
  try {
    config = readClusterConfig(JSON.parse(json));
    problems = validateConfig(config);
    if (problems.length === 0 && !restores) problems = newUnsafeSettings(current, config, now);
    // What cannot be placed must never reach a coordinator.
    if (problems.length === 0) place(config, state, now);
  } catch {
    throw new RpcError('INVALID_ARGUMENT', 'that is not the configuration of a cluster');
  }
  if (problems.length > 0) throw new RpcError('INVALID_ARGUMENT', problems.join('\n'));
  return config;
}
