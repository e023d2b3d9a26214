"""Each import path that a release had, and the modules in which its names live now.

A path with one home is that very module. One with several, or a package, looks for a name in each in turn.
A home may itself be a path of a later release.
"""

FIRST_RELEASE = {
    "riskbo.checks": "riskbo.support.checks",
    "riskbo.files": "riskbo.support.files",
    "riskbo.threads": "riskbo.support.threads",
    "riskbo.sampling": "riskbo.support.sampling rhokg.numerics.sampling",
    "riskbo.csv_file": "riskbo.tables.csv_file",
    "riskbo.space": "riskbo.problem.space",
    "riskbo.environment": "riskbo.problem.environment",
    "riskbo.marginals": "riskbo.problem.marginals",
    "riskbo.risk": "riskbo.problem.risk rhokg.risk",
    "riskbo.description": "riskbo.problem.description",
    "riskbo.driver": "riskbo.study.driver",
    "riskbo.optimizer": "riskbo.study.optimizer",
    "riskbo.history": "riskbo.study.history",
    "riskbo.journal": "riskbo.study.journal",
    "riskbo.result": "riskbo.study.result",
    "riskbo.failures": "riskbo.search.failures",
    **{
        f"riskbo.surrogate.{name}": f"riskbo.paper.{name}"
        for name in ("covariance", "estimate", "evidence", "fantasy", "fit", "posterior", "products", "tail")
    },
    "riskbo.surrogate.belief": "riskbo.paper.risk_posterior",
    "riskbo.surrogate.extremes": "riskbo.support.extremes",
    "riskbo.acquisition.descent": "riskbo.paper.descent",
    "riskbo.acquisition.lookahead": "riskbo.paper.proposals",
    "riskbo.acquisition.rhokg": "riskbo.paper.rhokg",
    "riskbo.acquisition.two_time_scale": "riskbo.paper.two_time_scale",
    "riskbo.acquisition.failures": "riskbo.search.failures",
    "riskbo.acquisition.lacing": "riskbo.search.lacing",
    "riskbo.acquisition.methods": "riskbo.search.methods riskbo._compat.library",
    "riskbo.acquisition.situation": "riskbo.search.state riskbo._compat.library",
    "riskbo.benchmarks.branin": "riskbo.benchmarks.paper.branin",
    "riskbo.benchmarks.covid": "riskbo.benchmarks.paper.covid",
    "riskbo.benchmarks.epidemic": "riskbo.benchmarks.paper.epidemic",
    "riskbo.benchmarks.f6": "riskbo.benchmarks.paper.f6",
    "riskbo.benchmarks.portfolio": "riskbo.benchmarks.paper.portfolio",
    "riskbo.benchmarks.tuning": "riskbo.benchmarks.synthetic",
    "riskbo.experiments.profiles": "riskbo.experiments.running.profiles",
    "riskbo.experiments.jobs": "riskbo.experiments.running.jobs",
    "riskbo.experiments.cluster": "riskbo.experiments.running.cluster",
    "riskbo.experiments.store": "riskbo.experiments.running.store",
    "riskbo.experiments.notebooks": "riskbo.experiments.running.notebooks",
    "riskbo.experiments.experiment": "riskbo.experiments.running.parameters",
    "riskbo.experiments.runs": "riskbo.experiments.running.runs",
    "riskbo.experiments.baselines": "riskbo.experiments.running.baselines",
    "riskbo.experiments.backtests": "riskbo.experiments.running.backtests",
    "riskbo.experiments.progress": "riskbo.experiments.running.progress",
    "riskbo.experiments.parts": "riskbo.experiments.measuring.method_parts",
    "riskbo.experiments.peers": "riskbo.experiments.measuring.stock_botorch",
    "riskbo.experiments.snapshot": "riskbo.experiments.measuring.snapshot",
    "riskbo.experiments.speed": "riskbo.experiments.measuring.speed",
    "riskbo.experiments.scaling": "riskbo.experiments.measuring.scaling",
    "riskbo.experiments.curves": "riskbo.experiments.judging.curves",
    "riskbo.experiments.verdicts": "riskbo.experiments.judging.verdicts",
    "riskbo.experiments.figures": "riskbo.experiments.drawing.run_figures",
    "riskbo.experiments.measurement_figures": "riskbo.experiments.drawing.measurement_figures",
    "riskbo.experiments.illustrations": "riskbo.experiments.drawing.illustrations",
    "riskbo.experiments.style": "riskbo.experiments.drawing.style",
    "riskbo.experiments.pages": "riskbo.experiments.drawing.pages",
    "riskbo.experiments.report": "riskbo.experiments.drawing.report",
}
LIBRARY = {
    **{f"riskbo.paper.{name}": f"rhokg.{name}" for name in ("fantasy", "posterior")},
    **{f"riskbo.paper.{name}": f"rhokg.numerics.{name}" for name in ("descent", "products", "tail")},
    "riskbo.paper.covariance": "rhokg.numerics.covariance rhokg.numerics.correlation",
    "riskbo.paper.estimate": "riskbo.inference.paper_intervals",
    "riskbo.paper.evidence": "riskbo._compat.first_evidence",
    "riskbo.paper.fit": "riskbo._compat.first_fit",
    "riskbo.paper.proposals": "riskbo.search.lookahead rhokg.proposal riskbo._compat.library",
    "riskbo.paper.recommendation": "riskbo.inference.paper riskbo._compat.library",
    "riskbo.paper.rhokg": "rhokg.acquisition",
    "riskbo.paper.risk_posterior": "rhokg.risk_posterior riskbo._compat.library",
    "riskbo.paper.two_time_scale": "rhokg.time_scales",
    "riskbo.problem.risk_kernel": "rhokg.numerics.risk_kernel riskbo.problem.risk",
    "riskbo.report": "riskbo.answer.report",
    "riskbo.search.lacing": "riskbo.search.ucb riskbo._compat.library",
    **{
        f"riskbo.study.{name}": f"riskbo.answer.{name}"
        for name in ("cautions", "confirmation", "frontier", "sensitivity")
    },
    **{
        f"riskbo.study.{name}": f"riskbo.inference.{name}"
        for name in ("evidence", "intervals", "recommendation", "summaries")
    },
    **{f"riskbo.study.{name}": f"riskbo.running.{name}" for name in ("dispatch", "engines", "workers")},
    "riskbo.study.evaluation": "riskbo.evaluation.record riskbo.evaluation.designs",
    "riskbo.study.history": "riskbo._compat.history",
    "riskbo.study.inference": "riskbo.inference.default",
    "riskbo.study.paper_inference": "riskbo.inference.paper",
    "riskbo.study.plan": "riskbo.options",
    "riskbo.study.result": "riskbo._compat.result",
    "riskbo.study.wording": "riskbo.support.wording",
    **{
        f"riskbo.support.{name}": f"rhokg.numerics.{name}"
        for name in ("aligning", "compiling", "correlation", "extremes")
    },
    **{f"riskbo.support.{name}": f"riskbo.running.{name}" for name in ("attempt", "reaper")},
    "riskbo.support.files": "riskbo.support.durable riskbench.paths",
}
BENCH = {
    "riskbo.experiments.__main__": "riskbench.__main__",
    **{f"riskbo.experiments.running.{name}": f"riskbench.peers.{name}" for name in ("composite", "quick_gp")},
    **{
        f"riskbo.experiments.{name}": f"riskbo._compat.bench.{name.split('.')[1]}"
        for name in (
            *("drawing.field_figures", "drawing.illustrations", "drawing.measurement_figures"),
            *(
                "judging.calibration_scores",
                "judging.field_scores",
                "judging.reliability_scores",
                "judging.verdicts",
            ),
            *(
                "running.calibration_runs",
                "running.field_runs",
                "running.project_runs",
                "running.released",
                "running.reliability_runs",
                "running.rivals",
            ),
        )
    },
    "riskbo.experiments.running.baselines": "riskbench.peers.baselines riskbench.running.profiles",
    "riskbo.experiments.drawing.facts": "riskbo._compat.bench.facts",
    "riskbo.experiments.drawing.run_figures": "riskbench.drawing.run_figures riskbo._compat.bench.single_uses",
    "riskbo.experiments.judging.curves": "riskbench.scoring.curves riskbo._compat.bench.single_uses",
    "riskbo.experiments.running.runs": "riskbench.running.runs riskbench.running.paper riskbench.running.methods",
    "riskbo.experiments.drawing.report": "riskbench.drawing.report riskbo._compat.bench.single_uses",
    "riskbo.experiments.drawing.style": "riskbench.style",
    "riskbo.experiments.measuring.demands": "riskbench.measuring.demands riskbo._compat.bench.measuring",
    "riskbo.experiments.measuring.method_parts": "riskbench.measuring.gradient riskbo._compat.bench.measuring",
    "riskbo.experiments.measuring.scaling": "riskbench.measuring.scaling riskbo._compat.bench.measuring",
    "riskbo.experiments.running.backtests": "riskbench.portfolio",
    "riskbo.experiments.running.profiles": "riskbench.running.profiles riskbo._compat.bench.single_uses",
    "riskbo.experiments.running.store": "riskbench.running.store riskbo._compat.bench.single_uses",
    "riskbo.experiments.running.parameters": "riskbench.running.experiment",
    "riskbo.experiments.measuring.stock_botorch": "riskbench.peers.stock_botorch",
}
MOVED = FIRST_RELEASE | LIBRARY | BENCH

# A module of one of these that is not in MOVED has its old name, in the package that comes first here.
PACKAGES = {
    "riskbo.acquisition": "riskbo._compat.acquisition",
    "riskbo.benchmarks": "riskbench.benchmarks",
    "riskbo.benchmarks.field": "riskbench.benchmarks.field riskbo._compat.bench.field_groups",
    "riskbo.experiments": "riskbo._compat.bench",
    "riskbo.experiments.drawing": "riskbench.drawing",
    "riskbo.experiments.judging": "riskbench.scoring",
    "riskbo.experiments.measuring": "riskbench.measuring",
    "riskbo.experiments.running": "riskbench.running",
    "riskbo.paper": "",
    "riskbo.surrogate": "",
}
