require('reflect-metadata')
const required = require('context-harness')
async function main() {
  const [imported, copy] = [await import('context-harness'), await import('copy')]
  const context = await imported.startContext(
    copy.defineContext({ name: 'shop', modules: [imported.externalBean('x')] }),
  )
  const job = await copy.startContext(required.defineContext({ name: 'job' }), { parent: context })
  copy.ContextHolder.adopt('x', { value: 1 })
  console.log(
    copy.ContextHolder === imported.ContextHolder,
    required.ContextHolder.current().name,
    copy.ContextHolder.current().name,
    imported.ContextHolder.run(job, () => copy.ContextHolder.current().name),
    imported.ContextHolder.get('x').value,
    context.get(copy.Environment) === context.environment,
    job.get(imported.ApplicationContext) === job,
  )
  await context.close()
  try {
    job.get('x')
  } catch (error) {
    console.log(error.name)
  }
}
void main()
