import { IdMaker } from '../placement/ids.js';
import type { Attributes, AttributeSets, Rule, RuleExpression } from '../public/resources.js';
import { element, type XmlElement } from './xml.js';

/** Writes sets of values and rules, and makes up the ids that XML wants on each of their parts. */
export class CibWriter extends IdMaker {
  values(kind: string, stem: string, values: Attributes): XmlElement[] {
    if (Object.keys(values).length === 0) return [];
    const id = this.fresh(stem);
    return [element(kind, { id }, this.pairs(id, values))];
  }

  settings(kind: string, stem: string, { values, conditional = [] }: AttributeSets): XmlElement[] {
    const ruled = conditional.map(({ id, rule, values: own }, at) =>
      element(kind, { id, score: conditional.length - at }, [
        this.rule(this.fresh(`${id}-rule`), rule),
        ...this.pairs(id, own),
      ]),
    );
    return [...ruled, ...this.values(kind, stem, values)];
  }

  /** The schema wants a score on every rule, although only that of a location counts. */
  rule(id: string, { join, terms }: Rule, scoring: Parameters<typeof element>[1] = { score: 0 }): XmlElement {
    const attributes = { id, ...scoring, 'boolean-op': terms.length > 1 ? join : undefined };
    return element(
      'rule',
      attributes,
      terms.map((term) => this.term(id, term)),
    );
  }

  private pairs(setId: string, values: Attributes): XmlElement[] {
    return Object.entries(values).map(([name, value]) =>
      element('nvpair', { id: this.fresh(`${setId}-${name}`), name, value }),
    );
  }

  private term(ruleId: string, term: RuleExpression): XmlElement {
    const id = this.fresh(`${ruleId}-${term.kind === 'rule' ? 'rule' : 'expr'}`);
    switch (term.kind) {
      case 'rule':
        return this.rule(id, term);
      case 'attribute': {
        const { attribute, operation, value, type, valueSource } = term;
        return element('expression', { id, attribute, operation, value, type, 'value-source': valueSource });
      }
      case 'date':
        return element(
          'date_expression',
          { id, operation: term.operation, start: term.start, end: term.end },
          [
            term.duration && element('duration', { id: this.fresh(`${id}-duration`), ...term.duration }),
            term.spec && element('date_spec', { id: this.fresh(`${id}-datespec`), ...term.spec }),
          ],
        );
      case 'agent':
        return element('rsc_expression', { id, class: term.class, provider: term.provider, type: term.type });
      case 'operation':
        return element('op_expression', { id, name: term.name, interval: term.interval });
    }
  }
}
