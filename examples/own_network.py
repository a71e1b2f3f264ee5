"""A network of your own, from `cv` to an exported model. The patients are simulated."""

from torch import nn

import neuroprog


@neuroprog.register_backbone("mine")
class Mine(neuroprog.SegmentBackbone[neuroprog.SegmentSettings]):
    def build(self) -> nn.Module:  # from (batch, 19 electrodes, samples) to features or logits
        return nn.Sequential(nn.Conv1d(19, 32, 25, stride=4), nn.ReLU(), nn.AdaptiveAvgPool1d(1))


if __name__ == "__main__":  # so that NEUROPROG_PLUGINS can name this file
    neuroprog.simulate_cohort(data := "example-network/data", patients=60, seconds=10, every=12)
    evaluation = neuroprog.cross_validate(data, "example-network/results", "mine", folds=2)
    neuroprog.write_cohort_report(evaluation, "example-network/cohort.html")
    neuroprog.train(data, "example-network/model", "mine")
    neuroprog.export_model("example-network/model", "example-network/shared")
