import type { Labels, MetricFamily, MetricSample } from '../web.js';

/** Undefined leaves the sample out. */
type SampleValue<Subject> = (subject: Subject) => number | boolean | undefined;

/** Makes families that have one sample for each subject. A name that ends in `_total` is a counter's. */
export function familiesOver<Subject extends { readonly labels: Labels }>(
  subjects: Iterable<Subject>,
): (name: string, help: string, read: SampleValue<Subject>) => MetricFamily {
  function* samples(read: SampleValue<Subject>): Generator<MetricSample> {
    for (const subject of subjects) {
      const value = read(subject);
      if (value !== undefined) yield { labels: subject.labels, value: Number(value) };
    }
  }
  return (name, help, read) => ({
    name,
    help,
    type: name.endsWith('_total') ? 'counter' : 'gauge',
    samples: samples(read),
  });
}

export function single(
  name: string,
  help: string,
  value?: number | boolean,
  labels: Labels = {},
): MetricFamily {
  return familiesOver([{ labels }])(name, help, () => value);
}
