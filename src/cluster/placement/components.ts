interface Visit<Vertex> {
  readonly vertex: Vertex;
  /** Its position among the vertices that have no component yet, and the lowest such position that it reaches. */
  readonly position: number;
  lowest: number;
  nextEdge: number;
}

const FINISHED = Infinity;

/**
 * The strongly connected components of a graph, each after those that it waits for. A component of several vertices
 * is a loop. This is Tarjan's algorithm, with a stack of its own, as a chain may have thousands of actions.
 */
export function components<Vertex extends { readonly after: readonly Vertex[] }>(
  roots: readonly Vertex[],
): Vertex[][] {
  const found: Vertex[][] = [];
  const positions = new Map<Vertex, number>();
  const open: Vertex[] = [];
  const path: Visit<Vertex>[] = [];
  const enter = (vertex: Vertex): void => {
    if (vertex.after.length === 0) {
      positions.set(vertex, FINISHED);
      found.push([vertex]);
      return;
    }
    const position = open.push(vertex) - 1;
    positions.set(vertex, position);
    path.push({ vertex, position, lowest: position, nextEdge: 0 });
  };
  for (const root of roots) {
    if (!positions.has(root)) enter(root);
    for (let visit = path.at(-1); visit; visit = path.at(-1)) {
      const next = visit.vertex.after[visit.nextEdge++];
      if (next) {
        const position = positions.get(next);
        if (position === undefined) enter(next);
        else visit.lowest = Math.min(visit.lowest, position);
        continue;
      }
      path.pop();
      const caller = path.at(-1);
      if (caller) caller.lowest = Math.min(caller.lowest, visit.lowest);
      if (visit.lowest < visit.position) continue;
      const component = open.splice(visit.position);
      for (const vertex of component) positions.set(vertex, FINISHED);
      found.push(component);
    }
  }
  return found;
}
