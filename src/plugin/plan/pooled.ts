import type { TestSpecification } from 'vitest/node'

/** The name under which Vitest knows the plugin's pool. */
export const POOL = 'context-harness'

/** Whether a file runs in the project's pool, and not in the type checker or a browser. */
export function isPooled({ pool, project }: TestSpecification): boolean {
  return pool === POOL || pool === project.config.pool
}
