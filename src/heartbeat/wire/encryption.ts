import { createCipheriv, createDecipheriv, hkdfSync, randomFillSync } from 'node:crypto';
import { isTopic, type SessionPacket } from '../packet.js';
import { MOST_NODES, type AuthKeys } from '../public/ha-files.js';

const CIPHER = 'aes-256-gcm';
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
/** The number of the key in authkeys, and the nonce. */
const HEADER_BYTES = 1 + NONCE_BYTES;
/** Two directions for each peer, with room for sessions that have ended. */
const MOST_CACHED_KEYS = 4 * MOST_NODES;

/**
 * Encrypts the fragments of messages. Each direction of each session has a key of its own, and nonces are
 * random, so there is no counter that a restart or a lost state folder could set back.
 */
export class FragmentCipher {
  private readonly sessionKeys = new Map<string, Buffer>();

  constructor(private readonly keys: AuthKeys) {}

  /** Gives the packet as it is if it has no fragment, or if the key to send with is crc, which has no secret. */
  encrypt(packet: SessionPacket): SessionPacket {
    const { fragment } = packet;
    const key = fragment && this.sessionKey(this.keys.sendWith, packet);
    if (!key) return packet;
    const header = randomFillSync(Buffer.alloc(HEADER_BYTES, this.keys.sendWith), 1);
    const cipher = createCipheriv(CIPHER, key, header.subarray(1), { authTagLength: TAG_BYTES });
    cipher.setAAD(Buffer.from(String(fragment.index)));
    const body = cipher.update(`${fragment.topic ?? ''}\n${fragment.text}`, 'utf8');
    const ciphertext = Buffer.concat([header, body, cipher.final(), cipher.getAuthTag()]);
    return { ...packet, fragment: { index: fragment.index, text: '', topic: undefined }, ciphertext };
  }

  /** Gives the packet as it is if it has no ciphertext. */
  decrypt({ ciphertext, ...packet }: SessionPacket): SessionPacket | 'malformed' | 'forged' {
    if (!ciphertext) return packet;
    if (!packet.fragment || ciphertext.length < HEADER_BYTES + TAG_BYTES) return 'malformed';
    const { index } = packet.fragment;
    const key = this.sessionKey(ciphertext.readUInt8(0), packet);
    if (!key) return 'forged';
    const nonce = ciphertext.subarray(1, HEADER_BYTES);
    const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
    decipher.setAAD(Buffer.from(String(index)));
    decipher.setAuthTag(ciphertext.subarray(-TAG_BYTES));
    const plaintext = decipher.update(ciphertext.subarray(HEADER_BYTES, -TAG_BYTES)).toString();
    try {
      decipher.final();
    } catch {
      return 'forged';
    }
    const end = plaintext.indexOf('\n');
    const topic = end > 0 ? plaintext.slice(0, end) : undefined;
    if (end < 0 || (topic !== undefined && !isTopic(topic))) return 'malformed';
    return { ...packet, fragment: { index, text: plaintext.slice(end + 1), topic } };
  }

  private sessionKey(keyIndex: number, { from, to, token, echo }: SessionPacket): Buffer | undefined {
    const key = this.keys.keys.get(keyIndex);
    if (!key || key.method === 'crc') return undefined;
    const context = `ballast ${CIPHER} ${keyIndex} ${from} ${to} ${token} ${echo}`;
    const cached = this.sessionKeys.get(context);
    if (cached) return cached;
    if (this.sessionKeys.size === MOST_CACHED_KEYS) this.sessionKeys.clear();
    const derived = Buffer.from(hkdfSync('sha256', key.secret, '', context, KEY_BYTES));
    this.sessionKeys.set(context, derived);
    return derived;
  }
}
