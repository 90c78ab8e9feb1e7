import * as v from 'valibot'
import { UsageError } from '../../util/errors.js'

export type Method = (params: unknown[]) => unknown
export type Methods = Record<string, Method>

type Outputs<Schemas extends readonly v.GenericSchema[]> = { [K in keyof Schemas]: v.InferOutput<Schemas[K]> }

/** A method whose positional parameters are checked before it runs. */
export function method<const Schemas extends readonly v.GenericSchema[]>(
  schemas: Schemas,
  run: (...params: Outputs<Schemas>) => unknown,
): Method {
  return (params) => {
    const checked = schemas.map((schema, index) => {
      const param = params[index] ?? undefined
      const result = v.safeParse(schema, param, { abortEarly: true })
      if (result.success) return result.output
      // The first two are aria2's words.
      if (param === undefined) throw new UsageError(`The parameter at ${index} is required but missing.`)
      const [issue] = result.issues
      if (issue.kind === 'schema') throw new UsageError(`The parameter at ${index} has wrong type.`)
      throw new UsageError(`The parameter at ${index} ${issue.message}.`)
    })
    return run(...(checked as Outputs<Schemas>))
  }
}

export const integer = v.pipe(v.number(), v.safeInteger('must be a whole number'))
export const count = v.pipe(integer, v.minValue(0, 'must not be negative'))
export const MAX_PAGE = 1000
export const pageLength = v.pipe(count, v.maxValue(MAX_PAGE, `must be at most ${MAX_PAGE}`))
export const strings = v.array(v.string())
export const struct = v.custom<Record<string, unknown>>(
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
)
