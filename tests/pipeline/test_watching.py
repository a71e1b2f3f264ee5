"""Training as its user sees it: epoch by epoch, or in a loop of their own."""

import logging

import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch.utils.data import DataLoader, Subset

import neuroprog
from neuroprog import CohortDataset, NeuroprogError
from tests.cohorts import TINY_STFT3D, planted_cohort


def test_each_epoch_is_logged_written_and_passed_on(small_cohort, tmp_path, caplog):
    epochs, rows = [], []

    def watch(epoch):
        epochs.append(epoch)
        rows.append(len(pd.read_csv(tmp_path / "learning-curves.csv")))
        assert (tmp_path / "learning-curves.png").is_file()

    with caplog.at_level(logging.INFO, "neuroprog"):
        neuroprog.train(small_cohort, tmp_path, "stft3d:quick", TINY_STFT3D, on_epoch=watch)
    assert rows == list(range(1, len(epochs) + 1)) != [1]
    assert caplog.text.count("validation AUROC") == len(epochs)
    table = pd.read_csv(tmp_path / "learning-curves.csv")
    for key in ("training_loss", "validation_loss", "validation_auroc"):
        assert [each[key] for each in epochs] == pytest.approx(list(table[key]), abs=1e-3)


def test_a_plain_loop_with_two_workers_learns(tmp_path):
    data = planted_cohort(tmp_path / "data", 32, hours=(5, 30))
    dataset = CohortDataset(data, "stft3d:quick", overrides=TINY_STFT3D)
    volume, poor, patient = dataset[1]
    assert (volume.dtype, poor.item(), patient) == (torch.float32, 1, "0001")

    torch.manual_seed(0)
    network = dataset.backbone.build()
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    loader = DataLoader(Subset(dataset, range(20)), 5, True, num_workers=2, persistent_workers=True)
    for _ in range(25):
        for volumes, poor, _ in loader:
            optimiser.zero_grad()
            loss = torch.nn.functional.binary_cross_entropy_with_logits(network(volumes)[0], poor)
            loss.backward()
            optimiser.step()
    volumes, poor, _ = next(iter(DataLoader(Subset(dataset, range(20, 32)), 12)))
    assert roc_auc_score(poor, network.eval()(volumes)[0].detach()) > 0.9


def test_a_dataset_needs_one_network(small_cohort):
    with pytest.raises(NeuroprogError, match="one network"):
        CohortDataset(small_cohort, "qeeg")
