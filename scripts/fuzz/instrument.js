// A module loader hook. It makes every branch of the built code call `hit`, and hands its strings to `learn`.
import ts from 'typescript';

const { factory } = ts;
const SHORT_CIRCUITS = new Set([
  ts.SyntaxKind.AmpersandAmpersandToken,
  ts.SyntaxKind.BarBarToken,
  ts.SyntaxKind.QuestionQuestionToken,
]);
const LONGEST_WORD = 32;
let lastId = 1;

function hit() {
  lastId = (lastId * 48_271) % 0x7fffffff;
  const id = factory.createNumericLiteral(lastId & 0xffff);
  return factory.createCallExpression(factory.createIdentifier('globalThis.fuzzing.hit'), undefined, [id]);
}

function isBranch(node) {
  const { parent } = node;
  if (ts.isIfStatement(parent)) return node !== parent.expression;
  if (ts.isConditionalExpression(parent)) return node === parent.whenTrue || node === parent.whenFalse;
  if (ts.isBinaryExpression(parent))
    return node === parent.right && SHORT_CIRCUITS.has(parent.operatorToken.kind);
  if (ts.isCaseOrDefaultClause(parent)) return node === parent.statements[0] && !ts.isVariableStatement(node);
  return node === (ts.isIterationStatement(parent, false) ? parent.statement : parent.body);
}

function marked(node) {
  if (ts.isExpression(node)) return factory.createComma(hit(), node);
  const statements = ts.isBlock(node) ? node.statements : [node];
  return factory.createBlock([factory.createExpressionStatement(hit()), ...statements]);
}

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  if (!/(\/dist\/.*|\.planted)\.js$/.test(url) || url.includes('/node_modules/')) return loaded;
  const words = new Set();
  const transformer = (transformation) => {
    const visit = (node) => {
      if (ts.isImportDeclaration(node)) return node;
      if (ts.isStringLiteral(node)) words.add(node.text);
      else if (ts.isPropertyAssignment(node) && node.name.text) words.add(node.name.text);
      else if (ts.isRegularExpressionLiteral(node))
        node.text.match(/[\w-]{2,}/g)?.forEach((word) => words.add(word));
      const visited = ts.visitEachChild(node, visit, transformation);
      return node.parent && isBranch(node) ? marked(visited) : visited;
    };
    return visit;
  };
  const file = ts.createSourceFile(
    url,
    String(loaded.source),
    ts.ScriptTarget.Latest,
    true,
    ts.ScriptKind.JS,
  );
  const code = ts.createPrinter().printFile(ts.transform(file, [transformer]).transformed[0]);
  const short = [...words].filter((word) => word !== '' && word.length <= LONGEST_WORD);
  return { ...loaded, source: `${code}\nglobalThis.fuzzing.learn(${JSON.stringify(short)});\n` };
}
