# Every experiment of Varnai and Dimarogonas, "Guided Policy Improvement for Satisfying STL
# Tasks using Funnel Adaptation". docs/paper.md shows the results.
format: 1
studies: [paper_convergence, paper_cost, paper_funnels, paper_guides, paper_samples]
