/** What `action` gives, or undefined if it throws an error of exactly one of these classes. */
export function unlessRefused(classes, action) {
  try {
    return action();
  } catch (error) {
    if (classes.includes(error.constructor)) return undefined;
    throw error;
  }
}
