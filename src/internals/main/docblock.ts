import type { PoolOptions, TestProject } from 'vitest/node'

/** What a test file's comments ask of Vitest. */
export interface Docblock {
  readonly environment: PoolOptions['environment']
  readonly tags: string[]
}

/** Reads the comments as Vitest does, since Vitest tells a pool only of the file that it wants run next. */
export function docblockOf(source: string, project: TestProject): Docblock {
  const name =
    /@(?:vitest|jest)-environment\s+([\w-]+)\b/.exec(source)?.[1] ?? project.config.environment
  const json = /@(?:vitest|jest)-environment-options\s+(.+)/.exec(source)?.[1]
  const options: unknown = JSON.parse(json?.replace(/\*\/$/, '') || 'null')
  return {
    environment: {
      name,
      options: options ? { [name === 'happy-dom' ? 'happyDOM' : name]: options } : null,
    },
    tags: [...source.matchAll(/(?:\/\/|\*)\s*@module-tag\s+([\w/-]+)\b/g)].map(
      ([, tag]) => tag ?? '',
    ),
  }
}
