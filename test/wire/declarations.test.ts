import { Decimal, Dictionary, Field, Int32, List, Struct, Time, Utf8, tableFromIPC } from 'apache-arrow';
import t from 'tap';
import { collectFunctions } from '../../server/worker/load.js';
import { hostScalarFunction } from '../../server/worker/scalar/index.js';
import { field, identity } from './support.js';

const named = (name) => identity(new Int32(), { name });
const nested = (levels) => (levels === 1 ? new Int32() : new List(field(nested(levels - 1))));

t.test('functions are found wherever a module may export them', async (t) => {
  const [a, b, c] = ['a', 'b', 'c'].map(named);
  class Fourth {
    name = 'd';
    argFields = [];
    returnField = field(new Int32());
    volatility = 'stable';
    evaluate() {}
  }
  const names = (exports) => collectFunctions(exports).map((fn) => fn.name);
  const unrelated = { limit: 3, nothing: null, words: ['a'], config: { name: 'x' }, Fourth, helper() {} };
  t.strictSame(names({ a, again: a, list: [a, b], default: c, d: new Fourth(), ...unrelated }), [
    'a',
    'b',
    'c',
    'd',
  ]);
  t.strictSame(names({ default: { a, default: [b] } }), ['a', 'b'], 'CommonJS');
  t.strictSame(names({ ...a, default: a }), ['a'], 'module.exports that is itself the function');
});

t.test('a bad module is refused with the cause', async (t) => {
  const cyclic = new Struct([]);
  cyclic.children.push(field(cyclic));
  const changed = (change) => ({ f: { ...named('f'), ...change } });
  const cases = [
    [{ helper() {} }, 'exports no functions'],
    [{ a: named('same'), b: named('same') }, 'two functions are named same (exports a and b)'],
    [{ list: [named('a'), undefined] }, 'export list[1]'],
    [
      { f: { name: 'f', args: {}, returns: new Int32(), volatility: 'stable', row() {} } },
      'scalarFunction()',
    ],
    [changed({ name: '1st' }), '"1st" is not a valid function name'],
    [changed({ name: 'a\n' }), '"a\\n" is not a valid function name'],
    [changed({ volatility: undefined }), "volatility must be 'immutable', 'stable' or 'volatile'"],
    [changed({ kind: 'table' }), "kind must be 'scalar'"],
    [changed({ evaluate: undefined }), 'evaluate must be a function'],
    [changed({ timeoutMs: -1 }), 'timeoutMs'],
    [changed({ argFields: [new Int32()] }), 'argFields[0] must be an Arrow Field'],
    [changed({ returnField: new Field('y', Int32) }), 'returnField must have an Arrow type'],
    [changed({ returnField: field(new Decimal(10, 2)) }), 'takes the scale first'],
    [changed({ returnField: field(new Decimal(0, 39)) }), 'from 1 to 38'],
    [changed({ returnField: field(new Time(3, 32)) }), 'unit does not match'],
    [changed({ returnField: field(nested(65)) }), 'limit of 64 levels'],
    [changed({ returnField: field(cyclic) }), 'limit of 64 levels'],
  ];
  for (const [exports, message] of cases)
    t.throws(() => collectFunctions(exports), { kind: 'bad_module', message }, message);
  t.equal(collectFunctions(changed({ returnField: field(nested(64)) })).length, 1);
});

t.test('a description holds the signature and the schema', async (t) => {
  const tags = new Dictionary(new Utf8(), new Int32());
  const fn = {
    ...named('label'),
    argFields: [field(new Int32(), 'x', false), field(new List(field(tags)), 'from')],
    returnField: field(tags, 'y'),
    description: 'Labels a row.',
  };
  const info = hostScalarFunction(fn).describe('v1', 'arrow');
  t.equal(info.sqlSignature, 'label(x INT, "from" VARCHAR[]) RETURNS VARCHAR');
  t.equal(info.signature, '(Int32 not null, List<Dictionary<Int32, Utf8>>) -> Dictionary<Int32, Utf8>');
  const { schema } = tableFromIPC(Buffer.from(info.schema, 'base64'));
  t.strictSame(schema.names, ['x', 'from', 'y']);
  t.equal(schema.dictionaries.size, 2, 'a type used twice gets two dictionary ids');
  t.strictSame(Object.fromEntries(schema.metadata), {
    'flight_udf.kind': 'scalar',
    'flight_udf.volatility': 'volatile',
    'flight_udf.version': 'v1',
    'flight_udf.description': 'Labels a row.',
    'x-databend-udf-input-count': '2',
  });
  t.equal(
    hostScalarFunction(fn).describe('v1', 'risingwave').sqlSignature,
    '(INT, VARCHAR[]) RETURNS VARCHAR',
  );
  t.equal(
    hostScalarFunction(fn).describe('v1', 'databend').sqlSignature,
    '(INT NOT NULL, ARRAY(VARCHAR)) RETURNS VARCHAR',
  );
});
