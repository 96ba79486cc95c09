/** The part of XML that a CIB uses: elements and attributes, without text. */
import { DOMImplementation, DOMParser, XMLSerializer, type Element as DomElement } from '@xmldom/xmldom';
import type { Diagnostics } from '../../util/diagnostic.js';
import { errorMessage, excerpt } from '../../util/text.js';
import type { Attributes } from '../public/resources.js';

export const LARGEST_CIB_BYTES = 16 * 1024 * 1024;
export const MOST_ELEMENTS = 100_000;
export const DEEPEST_NESTING = 32;
const MOST_ATTRIBUTES = 100;

export interface XmlElement {
  readonly name: string;
  readonly attributes: Attributes;
  readonly children: readonly XmlElement[];
  readonly line: number;
}

type AttributeValue = string | number | boolean | undefined;

/** Attributes and children that are undefined are left out. */
export function element(
  name: string,
  attributes: Readonly<Record<string, AttributeValue>> = {},
  children: readonly (XmlElement | undefined)[] = [],
): XmlElement {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  return {
    name,
    attributes: Object.fromEntries(given.map(([key, value]) => [key, String(value)])),
    children: children.filter((child) => child !== undefined),
    line: 1,
  };
}

/** The elements at the end of a path of names. */
export function below(parent: XmlElement, ...path: string[]): XmlElement[] {
  return path.reduce(
    (found, name) => found.flatMap(({ children }) => children.filter((child) => child.name === name)),
    [parent],
  );
}

export function parseXml(text: string, diagnostics: Diagnostics): XmlElement | undefined {
  if (!withinLimits(text, diagnostics)) return undefined;
  // People leave blank lines before the declaration, and a decoded text no longer has the encoding that it names.
  const body = text.replace(/^(\s*)<\?xml[^>\n]*\?>/, '$1');
  let fault: string | undefined;
  const onError = (_level: string, message: string): never => {
    throw new Error((fault ??= message));
  };
  try {
    const root = new DOMParser({ onError }).parseFromString(body, 'text/xml').documentElement;
    return root ? fromDom(root) : undefined;
  } catch (error) {
    const { locator } = error as { locator?: { lineNumber?: number } };
    diagnostics.error(
      locator?.lineNumber || 1,
      `this is not well-formed XML: ${withoutContent(fault ?? errorMessage(error))}`,
    );
    return undefined;
  }
}

/** The parser quotes what it stumbled over, which may be part of a password. Only tags are safe to name. */
function withoutContent(message: string): string {
  const aboutTags = /tag mismatch|unclosed xml tag/i.test(message);
  if (/entity/i.test(message)) return 'write "&" as "&amp;"';
  if (/attribute/i.test(message)) return 'an attribute is repeated, or is not written as name="value"';
  return excerpt(aboutTags ? message : message.replace(/[:"'].*/s, ''), 120);
}

/** One cheap pass, so that the parser never builds a tree that is too large. */
function withinLimits(text: string, diagnostics: Diagnostics): boolean {
  const refuse = (at: number, message: string): false => {
    diagnostics.error(text.slice(0, at).split('\n').length, message);
    return false;
  };
  if (text.length > LARGEST_CIB_BYTES) return refuse(0, `a CIB has at most ${LARGEST_CIB_BYTES} bytes`);
  let [depth, count] = [0, 0];
  for (let at = text.indexOf('<'), next; at >= 0; at = next) {
    const end = text.startsWith('<!--', at) ? text.indexOf('-->', at) : at;
    next = end < 0 ? end : text.indexOf('<', end + 1);
    const tag = text.slice(at, next < 0 ? undefined : next).trimEnd();
    if (tag.startsWith('</')) depth = Math.max(depth - 1, 0);
    else if (++count > MOST_ELEMENTS) return refuse(at, `a CIB has at most ${MOST_ELEMENTS} elements`);
    else if (/^<!(?!--)/.test(tag)) return refuse(at, 'a CIB has no DOCTYPE, entities or CDATA');
    else if (/^<[!?]/.test(tag)) continue;
    else if (tag.split(/=\s*["']/, MOST_ATTRIBUTES + 2).length > MOST_ATTRIBUTES + 1) {
      return refuse(at, `an element has at most ${MOST_ATTRIBUTES} attributes`);
    } else if (!tag.endsWith('/>') && ++depth > DEEPEST_NESTING) {
      return refuse(at, `elements are nested more than ${DEEPEST_NESTING} deep`);
    }
  }
  return true;
}

function fromDom(node: DomElement, depth = 0): XmlElement {
  if (depth > DEEPEST_NESTING) throw new Error(`elements are nested more than ${DEEPEST_NESTING} deep`);
  const children: XmlElement[] = [];
  for (let child = node.firstChild; child; child = child.nextSibling) {
    if (child.nodeType === child.ELEMENT_NODE) children.push(fromDom(child as DomElement, depth + 1));
  }
  const attributes = Object.fromEntries(Array.from(node.attributes, ({ name, value }) => [name, value]));
  return { name: node.tagName, attributes, children, line: node.lineNumber ?? 1 };
}

/** One element to a line, indented by its depth. */
export function formatXml(root: XmlElement): string {
  const document = new DOMImplementation().createDocument(null, '');
  const toDom = ({ name, attributes, children }: XmlElement, indent: string): DomElement => {
    const node = document.createElement(name);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    for (const child of children) {
      node.appendChild(document.createTextNode(`\n${indent}  `));
      node.appendChild(toDom(child, `${indent}  `));
    }
    if (children.length > 0) node.appendChild(document.createTextNode(`\n${indent}`));
    return node;
  };
  const text = new XMLSerializer().serializeToString(toDom(root, ''));
  // The serializer leaves these characters as they are, but the parser would change or refuse them.
  return `${text.replace(/[\u0085\u2028\u2029\ufffd]/g, (mark) => `&#${mark.charCodeAt(0)};`)}\n`;
}
