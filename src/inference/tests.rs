//! A likelihood whose pseudo-targets move, which no script can ask for yet.

use std::sync::Arc;

use super::fit::condition;
use super::learning::{Effort, MethodChoice};
use super::posterior::Prediction;
use super::prior::{Gp, Labels, Likelihood, Moments, Noise, Pseudo};
use crate::data::Dataset;
use crate::expr::{Algebra, Graph, Shape, Side, Traced, Unary};
use crate::kernel::{Base, Kernel};
use crate::linalg::Matrix;
use crate::observation::Quantity;
use crate::parameter::{Domain, Param};

/// Each label is a Gaussian observation z, plus a second noise of this variance. The pseudo-targets are the most probable z.
struct SecondNoise(f64);

impl Likelihood for SecondNoise {
    fn describe(&self) -> String {
        "a second noise".into()
    }

    fn stored(&self) -> (&'static str, Vec<f64>) {
        ("second_noise", vec![self.0])
    }

    fn start(&self, block: &Labels, _: Option<(&Pseudo, f64)>) -> Pseudo {
        Pseudo { shifts: vec![0.0; block.targets.len()], factor: 1.0 }
    }

    fn update(&self, block: &Labels, pseudo: &Pseudo, posterior: &Moments) -> Pseudo {
        let shift = |k: usize| (pseudo.shifts[k] - posterior.residuals[k]) * self.0 / (self.0 + block.noises[k]);
        Pseudo { shifts: (0..block.targets.len()).map(shift).collect(), factor: 1.0 }
    }

    fn correction(&self, _: &Labels, pseudo: &Pseudo) -> f64 {
        -0.5 * pseudo.shifts.iter().map(|shift| shift * shift / self.0).sum::<f64>()
    }
}

fn posterior_mean(noise: f64, likelihood: Option<Arc<dyn Likelihood>>) -> Matrix {
    let closure = |dim: usize, _: &[Param]| {
        let mut graph = Graph::default();
        let (x, y) = (graph.point(Side::Left, dim), graph.point(Side::Right, dim));
        let square = graph.sqdist(&x, &y);
        let exponent = graph.scale(square, -1.0);
        let k = graph.unary(Unary::Exp, exponent);
        Ok(Traced { shape: Shape::Scalar, function: graph.extract(&[k]) })
    };
    let kernel =
        Kernel::base(Base { name: "k".into(), params: Vec::new(), closure: Arc::new(closure), spectrum: None })
            .unwrap();
    let noise = Noise::new(vec![Param::new("noise", noise, Domain::Fixed)], None).ok();
    let model = Gp { noise, likelihood, ..Gp::new(kernel) };
    let (x, y) =
        (Matrix::from_fn(9, 1, |i, _| 0.7 * i as f64), Matrix::from_fn(9, 1, |i, _| 10.0 * (2.0 * i as f64).sin()));
    let data = Arc::new(Dataset::new(x, y, None, Vec::new()).unwrap());
    let posterior = condition(&model, std::slice::from_ref(&data), &MethodChoice::default(), Effort::Normal).unwrap();
    Prediction::for_data(&Arc::new(posterior), &data, &Quantity::Value, None).unwrap().mean().unwrap().clone()
}

#[test]
fn two_gaussian_noises_give_the_mean_of_their_sum() {
    let (both, summed) = (posterior_mean(0.3, Some(Arc::new(SecondNoise(0.2)))), posterior_mean(0.5, None));
    assert!(both.minus(&summed).max_abs() < 0.01);
    assert!(posterior_mean(0.3, None).minus(&summed).max_abs() > 0.5);
}
