import { decodeBfd } from './packet.js';

export interface BfdRecipient {
  /** The session's own discriminator. */
  discriminator(): number | undefined;
  receive(packet: Buffer): void;
}

/**
 * The sessions that a packet is for (RFC 5880 section 6.3). Our discriminator decides, as the peer may send from any
 * of its addresses. Without one that we know, the address does: the peer has yet to hear us, or last heard the
 * daemon before us.
 */
export function recipientsOf<Recipient extends BfdRecipient>(
  packet: Buffer,
  all: readonly Recipient[],
  matchesAddress: (recipient: Recipient) => boolean,
): Recipient[] {
  const named = decodeBfd(packet)?.yourDiscriminator;
  if (named === undefined) return [];
  const owners = all.filter((recipient) => recipient.discriminator() === named);
  return owners.length > 0 ? owners : all.filter(matchesAddress);
}
