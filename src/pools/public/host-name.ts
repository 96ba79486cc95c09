const HOST_NAME = /^(?=.{1,254}$)(?![\d.]*$)\w[\w-]{0,62}(?:\.\w[\w-]{0,62})*\.?$/;

/** Underscores are allowed, as in the names of SRV records. An address is no name, nor is a mistyped one. */
export function isHostName(text: string): boolean {
  return HOST_NAME.test(text);
}
