// The page is made only of elements and text nodes, never from markup, so foreign text stays text.
const SVG = 'http://www.w3.org/2000/svg';
/** Controls and direction marks, which could hide or reorder what stands near them. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** @typedef {string | number | boolean | null | undefined} Scalar */
/** @typedef {Record<string, Scalar>} ElementAttributes */
/**
 * @typedef {Node | Scalar | readonly unknown[]} Child Arrays are flattened. False, null, undefined and '' are
 * left out.
 */

/** @param {unknown} text */
const printable = (text) =>
  String(text).replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
/** @param {unknown} value */
const isThere = (value) => value !== false && value !== undefined && value !== null && value !== '';
/** @param {Child} children */
const nodesOf = (children) =>
  /** @type {unknown[]} */ ([children])
    .flat(Infinity)
    .filter(isThere)
    .map((child) => (child instanceof Node ? child : new Text(printable(child))));

/**
 * @param {Element} element
 * @param {ElementAttributes} attributes
 * @param {Child} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes))
    if (isThere(value)) element.setAttribute(name, String(value));
  element.append(...nodesOf(children));
  return element;
}

/** @type {(tag: string, attributes?: ElementAttributes, ...children: Child[]) => Element} */
export const h = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
/** @type {typeof h} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(SVG, tag), attributes, children);
/** @type {(classes: string, ...children: Child[]) => Element} */
export const span = (classes, ...children) => h('span', { class: classes }, children);

/**
 * A word with a mark before it, whose shape says as much as its colour.
 * @param {string} condition
 * @param {string} text
 */
export const badge = (condition, text) => span(`badge ${condition}`, text);

/**
 * Makes `parent` show `children`, touching only what differs, so that selections and scrolling stay.
 * @param {Element} parent
 * @param {Child} children
 */
export function show(parent, children) {
  const [present, wanted] = [[...parent.childNodes], nodesOf(children)];
  wanted.forEach((node, index) => (present[index] ? update(present[index], node) : parent.append(node)));
  for (const extra of present.slice(wanted.length)) extra.remove();
}

/**
 * @param {ChildNode} node
 * @param {Node} wanted
 */
function update(node, wanted) {
  if (node.nodeName !== wanted.nodeName) return node.replaceWith(wanted);
  if (node.isEqualNode(wanted)) return;
  if (!(node instanceof Element && wanted instanceof Element))
    return void (node.nodeValue = wanted.nodeValue);
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes)
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  show(node, [...wanted.childNodes]);
}
