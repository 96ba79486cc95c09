import { errorCode, errorMessage } from '../util/text.js';

const NEEDS_SNI = 'if the server needs a name (SNI), set virtualhost';
const NEEDS_CERTIFICATE = 'if it needs a client certificate, set tlscert';

/** What the check sent in its handshake. */
export interface TlsOffer {
  readonly serverName: boolean;
  readonly certificate: boolean;
}

/** OpenSSL's short reason, and the setting that probably fixes it. */
export function describeTlsError(error: unknown, offer?: TlsOffer): string {
  const code = errorCode(error) ?? '';
  const cause =
    code === 'ECONNRESET'
      ? 'connection closed'
      : ((error as { reason?: string }).reason ?? errorMessage(error));
  return [cause, ...hintsFor(code, offer)].join('; ');
}

function hintsFor(code: string, offer: TlsOffer | undefined): string[] {
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)) return ['the server answered without TLS'];
  if (code.endsWith('CERTIFICATE_REQUIRED')) return ['set tlscert'];
  if (/UNKNOWN_CA|ALERT_(?:BAD_)?CERTIFICATE/.test(code))
    return ['the server refuses the client certificate'];
  if (!offer) return [];
  if (/LEGACY_RENEGOTIATION|UNSUPPORTED_PROTOCOL|KEY_TOO_SMALL/.test(code)) return ['too old for tlsverify'];
  // Servers differ in the alert that they send for a missing name.
  const mayNeedName = /UNRECOGNIZED_NAME|HANDSHAKE_FAILURE|INTERNAL_ERROR|ACCESS_DENIED|ALTNAME/.test(code);
  return [
    ...(mayNeedName && !offer.serverName ? [NEEDS_SNI] : []),
    ...(code.endsWith('HANDSHAKE_FAILURE') && !offer.certificate ? [NEEDS_CERTIFICATE] : []),
  ];
}
