"""The joint model: a count is a step function of a latent normal value, and those values follow a mixed model.

    y = 0 where the gate g > 0, and otherwise y = F⁻¹(Φ(z))

`margins` gives F, which differs from cell to cell. The level z and the gate g are each a `latent` process, with
`means` made of the formula's `regressors` and a `dependence` that follows the `calendar`. `chain` draws them all;
`predict` and `sample` turn its states into one fill or many. The compiled loops are in `loops/`.

Latent values have a variance of about 1, and the priors are stated on that scale. docs/joint-model.md says what each
part buys.
"""
